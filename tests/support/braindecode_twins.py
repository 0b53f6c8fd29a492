"""Braindecode's networks with our weights. Run as a program, so that PyTorch stays out of the tests' process.

It reads a pickled list of cases, and writes each one's logits, batch statistics and gradient back to the same file.
"""

import pickle
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import torch

try:
    import torchaudio  # noqa: F401
except (ImportError, OSError):  # a build for another PyTorch. Braindecode imports it, and these three never call it.
    sys.modules.update({f"torchaudio{part}": mock.MagicMock() for part in ("", ".functional", ".transforms")})

from braindecode.models import EEGConformer, EEGNet, ShallowFBCSPNet


def dense(name, ours):
    return {f"{name}.weight": ours["kernel"].T, f"{name}.bias": ours["bias"]}


def batch_norm(name, ours, statistics):
    values = ours["scale"], ours["shift"], statistics["mean"], statistics["variance"]
    return dict(
        zip((f"{name}.{key}" for key in ("weight", "bias", "running_mean", "running_var")), values, strict=True)
    )


def by_feature(kernel, features):
    """We flatten time before features, and they features before time."""
    return kernel.reshape(-1, features, kernel.shape[-1]).T


def eegnet(p, s):
    return {
        "conv_temporal.weight": p["filters"]["temporal"].T,
        **batch_norm("bnorm_temporal", p["filters"]["norm"], s["filters"]["norm"]),
        "conv_spatial.parametrizations.weight.original": p["filters"]["spatial"].T,
        **batch_norm("bnorm_1", p["spatial_norm"], s["spatial_norm"]),
        "conv_separable_depth.weight": p["depthwise"].T,
        "conv_separable_point.weight": p["pointwise"]["kernel"].T,
        **batch_norm("bnorm_2", p["separable_norm"], s["separable_norm"]),
        "final_layer.linearconstraint.parametrizations.weight.original": by_feature(p["head"]["kernel"], 16),
        "final_layer.linearconstraint.bias": p["head"]["bias"],
    }


def shallow_convnet(p, s):
    return {
        "conv_time_spat.conv_time.weight": p["filters"]["temporal"].T,
        "conv_time_spat.conv_time.bias": p["filters"]["temporal_bias"],
        "conv_time_spat.conv_spat.weight": p["filters"]["spatial"].T,
        **batch_norm("bnorm", p["filters"]["norm"], s["filters"]["norm"]),
        "final_layer.conv_classifier.weight": by_feature(p["head"]["kernel"], 40),
        "final_layer.conv_classifier.bias": p["head"]["bias"],
    }


def eeg_conformer(p, s):
    weights = {
        "patch_embedding.shallownet.0.weight": p["filters"]["temporal"].T,
        "patch_embedding.shallownet.0.bias": p["filters"]["temporal_bias"],
        "patch_embedding.shallownet.1.weight": p["filters"]["spatial"].T,
        "patch_embedding.shallownet.1.bias": p["filters"]["spatial_bias"],
        **batch_norm("patch_embedding.shallownet.2", p["filters"]["norm"], s["filters"]["norm"]),
        **dense("patch_embedding.projection.0", p["embed"]),
        **dense("fc.fc.0", p["hidden_256"]),
        **dense("fc.fc.3", p["hidden_32"]),
        **dense("final_layer", p["head"]),
    }
    theirs = {"query": "0.fn.1.queries", "key": "0.fn.1.keys", "value": "0.fn.1.values", "output": "0.fn.1.projection"}
    theirs |= {"expand": "1.fn.1.0", "contract": "1.fn.1.3"}
    for number in range(6):
        layer = {name: {key: stacked[number] for key, stacked in part.items()} for name, part in p["layers"].items()}
        prefix = f"transformer.{number}"
        for ours, name in theirs.items():
            weights |= dense(f"{prefix}.{name}", layer[ours])
        for half, ours in enumerate(("attention_norm", "feed_norm")):
            weights |= {f"{prefix}.{half}.fn.0.weight": layer[ours]["scale"]}
            weights |= {f"{prefix}.{half}.fn.0.bias": layer[ours]["bias"]}
    return weights


TWINS = {
    "eegnet": (EEGNet, {"final_layer_with_constraint": True}, eegnet),
    "shallow_convnet": (ShallowFBCSPNet, {}, shallow_convnet),
    "eeg_conformer": (EEGConformer, {}, eeg_conformer),
}


def run(name, variables, signal):
    network, options, translate = TWINS[name]
    model = network(n_chans=signal.shape[2], n_outputs=3, n_times=signal.shape[1], **options)
    ours, state = translate(variables["params"], variables["batch_stats"]), model.state_dict()
    assert ours.keys() == {key for key in state if not key.endswith("num_batches_tracked")}
    model.load_state_dict({k: torch.tensor(np.array(v)).reshape(state[k].shape) for k, v in ours.items()}, strict=False)
    x = torch.tensor(signal).transpose(1, 2)
    found = {"logits": model.eval()(x).detach().numpy(), "parameters": sum(p.numel() for p in model.parameters())}

    norms = [module for module in model.modules() if isinstance(module, torch.nn.BatchNorm2d)]
    for norm in norms:  # as in training, but with no dropout
        norm.train().momentum = 1.0
    logits = model(x)
    logits.square().sum().backward()
    return found | {
        "batch_logits": logits.detach().numpy(),
        "first_moments": np.stack([norms[0].running_mean, norms[0].running_var]),
        "temporal_gradient": model.get_parameter(next(iter(ours))).grad.squeeze().T.numpy(),
    }


if __name__ == "__main__":
    torch.set_num_threads(1)
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps([run(*case) for case in pickle.loads(file.read_bytes())]))
