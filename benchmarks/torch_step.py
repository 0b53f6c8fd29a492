"""The PyTorch twins' train step, and the check that they compute what ours do."""

import pickle
from pathlib import Path
from typing import Any

import torch
from torch.nn import functional as F

from benchmarks.torch_models import twin
from benchmarks.workers import all_cores, median_seconds


def time_step(file: str, by_hand: bool, repeats: int, gpu: int = 0) -> dict[str, Any]:
    """`file` comes from `jax_step.export`, so that this process never loads JAX."""
    case = pickle.loads(Path(file).read_bytes())
    torch.set_num_threads(len(all_cores()))
    torch.set_flush_denormal(True)  # as XLA does; denormal gradients would slow the long recurrences severalfold
    device = torch.device("cuda", gpu) if torch.cuda.is_available() else torch.device("cpu")
    torch.backends.cudnn.allow_tf32 = False
    signal, label = torch.tensor(case["signal"], device=device), torch.tensor(case["label"], device=device).long()
    model = twin(case["model"], case["weights"], signal.shape[1], by_hand).to(device)
    difference = largest_difference(model, signal[: len(case["logits"])], case["logits"])

    train = case["train"]
    options = {"lr": 1e-4, "weight_decay": train["weight_decay"]}
    optimiser = {
        "adam": lambda: torch.optim.Adam(model.parameters(), fused=True, **options),
        "rmsprop": lambda: torch.optim.RMSprop(model.parameters(), foreach=True, **options),
        "sgd": lambda: torch.optim.SGD(model.parameters(), momentum=train["momentum"], fused=True, **options),
    }[train["optimizer"]]()

    def take_step() -> None:
        optimiser.zero_grad()
        loss = F.cross_entropy(model(signal), label)
        loss.backward()
        if train["clip_norm"]:
            torch.nn.utils.clip_grad_norm_(model.parameters(), train["clip_norm"])
        if train["clip_value"]:
            torch.nn.utils.clip_grad_value_(model.parameters(), train["clip_value"])
        optimiser.step()
        loss.item()  # which waits for a GPU

    return {"seconds": median_seconds(take_step, repeats), "difference": difference, "device": device.type}


def largest_difference(model: torch.nn.Module, signal: torch.Tensor, logits: Any) -> float:
    """From our logits, as a share of the largest. Batch norm is in training mode, and dropout is off."""
    for module in model.modules():
        module.train(not isinstance(module, torch.nn.Dropout))
    with torch.no_grad():
        theirs = model(signal).cpu().numpy()
    model.train()
    return float(abs(theirs - logits).max() / abs(logits).max())
