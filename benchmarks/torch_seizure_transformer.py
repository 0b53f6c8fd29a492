"""SeizureTransformer in PyTorch's own layers, named as in its authors' checkpoint, and detection with it in SciPy."""

from pathlib import Path

import edfio
import numpy as np
import torch
from scipy import ndimage, signal
from torch import nn
from torch.nn import functional

RATE_HZ, WINDOW = 256, 15360
_WIDTHS = (32, 64, 128, 256, 512)


def _convolutions(inputs: tuple[int, ...], outputs: tuple[int, ...], taps: tuple[int, ...]) -> nn.ModuleDict:
    layers = (nn.Conv1d(i, o, k, padding=k // 2) for i, o, k in zip(inputs, outputs, taps, strict=True))
    return nn.ModuleDict({"convs": nn.ModuleList(layers)})


class Residual(nn.Module):
    def __init__(self, width: int, taps: int) -> None:
        super().__init__()
        self.norm1, self.norm2 = nn.BatchNorm1d(width, eps=1e-3), nn.BatchNorm1d(width, eps=1e-3)
        self.conv1, self.conv2 = (nn.Conv1d(width, width, taps, padding="same") for _ in range(2))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x + self.conv2(self.norm2(self.conv1(self.norm1(x).relu())).relu())


class Twin(nn.Module):
    """For evaluation only. From batch x channel x time to a logit for each sample."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = _convolutions((19, *_WIDTHS[:-1]), _WIDTHS, (11, 9, 7, 7, 5))
        blocks = nn.Sequential(*(Residual(512, taps) for taps in (3, 3, 3, 3, 2, 3, 2)))
        self.res_cnn_stack = nn.ModuleDict({"members": blocks})
        self.transformer_encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(512, 4, batch_first=True), 8)
        self.decoder_d = _convolutions((512, *_WIDTHS[:0:-1]), _WIDTHS[::-1], (3, 5, 5, 7, 7))
        self.conv_d = nn.Conv1d(32, 1, 11, padding=5)
        angles = torch.outer(torch.arange(WINDOW // 32), 10000 ** (-torch.arange(0, 512, 2) / 512))
        self.positions = torch.stack([angles.sin(), angles.cos()], dim=-1).flatten(1)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        skips = []
        for convolution in self.encoder["convs"]:
            skips.append(functional.elu(convolution(x)))
            x = functional.max_pool1d(skips[-1], 2)
        x = self.res_cnn_stack["members"](x)
        x = x + self.transformer_encoder(x.mT + self.positions).mT
        for convolution in self.decoder_d["convs"]:
            x = functional.elu(convolution(functional.interpolate(x, scale_factor=2))) + skips.pop()
        return self.conv_d(x)[:, 0]


def probabilities(twin: Twin, file: Path, electrodes: list[str], batch_size: int) -> np.ndarray:
    """For each sample of an EDF file at 256 Hz, after opening and closing."""
    by_label = {channel.label.upper(): channel.data for channel in edfio.read_edf(file).signals}
    x = np.array([by_label[name] for name in electrodes])
    x -= x.mean(axis=0)
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    length = x.shape[1]
    windows = np.pad(x, [(0, 0), (0, -length % WINDOW)]).reshape(len(x), -1, WINDOW).swapaxes(0, 1)
    band = signal.butter(3, (0.5, 120), "bandpass", fs=RATE_HZ)
    for numerator, denominator in (band, signal.iirnotch(1, 30, RATE_HZ), signal.iirnotch(60, 30, RATE_HZ)):
        windows = signal.lfilter(numerator, denominator, windows)
    with torch.inference_mode():
        logits = torch.cat([twin(batch) for batch in torch.tensor(windows, dtype=torch.float32).split(batch_size)])
    return ndimage.grey_closing(ndimage.grey_opening(logits.sigmoid().numpy().ravel()[:length], 5), 5)
