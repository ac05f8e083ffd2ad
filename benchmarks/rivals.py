"""The paper's rivals, on existing libraries. The paper publishes no setting for any of them.

Each is called with the reports at successive origins, and gives totals that end at the origin. The networks
keep their weights from one origin to the next.
"""

import warnings

import numpy as np

import mtc_fast as mtc
from mtc_fast._types import Array

RANK = 20


def cp_3_way(reports: mtc.Reports) -> Array:
    """The totals so far, smoothed. With no delay mode, nothing tells it that the newest are too low."""
    from tensorly import cp_to_tensor
    from tensorly.decomposition import non_negative_parafac_hals

    return cp_to_tensor(non_negative_parafac_hals(np.array(reports.reported), RANK, 100, init="random", random_state=0))


def _completed(counts: Array, model: Array) -> Array:
    return np.where(np.isnan(counts), model, counts).sum(axis=3)


def cp_4_way(reports: mtc.Reports) -> Array:
    """TensorLy's masked least squares, with no penalty and no constraint."""
    from tensorly import cp_to_tensor
    from tensorly.decomposition import parafac

    counts = reports.to_array()
    model = parafac(np.nan_to_num(counts), RANK, 200, init="random", random_state=0, mask=1.0 - np.isnan(counts))
    return _completed(counts, cp_to_tensor(model))


def _complete_totals(reports: mtc.Reports) -> Array:
    return reports.reported[..., : -reports.max_delay].reshape(reports.shape[0] * reports.shape[1], -1)


def arima(reports: mtc.Reports) -> Array:
    """ARIMA(2, 1, 1) on the last 90 final totals of each series."""
    from statsmodels.tsa.arima.model import ARIMA

    def forecast(series: Array) -> Array:
        with warnings.catch_warnings(action="ignore"):
            try:
                return ARIMA(series, order=(2, 1, 1)).fit().forecast(reports.max_delay).clip(0, 3 * series.max())
            except np.linalg.LinAlgError:
                return np.full(reports.max_delay, series[-1])

    return np.array([forecast(series[-90:]) for series in _complete_totals(reports)]).reshape(*reports.shape[:2], -1)


class _Network:
    """Adam on the squared error: many epochs at the first origin, and fewer at each later one."""

    first_epochs = 30
    later_epochs = 2
    batch = 256

    def __init__(self) -> None:
        import torch

        torch.manual_seed(0)
        self.layers = self.build(torch.nn)
        self.optimiser = torch.optim.Adam(self.layers.parameters(), 2e-3)
        self.epochs = self.first_epochs

    def train_and_predict(self, inputs: Array, targets: Array, wanted: Array) -> Array:
        import torch

        inputs = torch.from_numpy(inputs)
        targets = torch.from_numpy(targets).float()
        for _ in range(self.epochs):
            for rows in torch.randperm(len(inputs)).split(self.batch):
                self.optimiser.zero_grad()
                ((self.forward(inputs[rows]) - targets[rows]) ** 2).mean().backward()
                self.optimiser.step()
        self.epochs = self.later_epochs
        with torch.no_grad():
            return self.forward(torch.from_numpy(wanted)).numpy().clip(min=0)


class Lstm(_Network):
    """One LSTM of 32 units for all series, from 28 final totals to the next 7, each scaled by its input's mean."""

    first_epochs = 15
    later_epochs = 1

    def build(self, nn):
        return nn.ModuleList([nn.LSTM(1, 32, batch_first=True), nn.Linear(32, 7)])

    def forward(self, history):
        return self.layers[1](self.layers[0](history.float()[..., None])[0][:, -1])

    def __call__(self, reports: mtc.Reports) -> Array:
        totals = _complete_totals(reports)
        windows = np.lib.stride_tricks.sliding_window_view(totals, 35, axis=1).reshape(-1, 35)
        windows = (windows / (windows[:, :28].mean(axis=1, keepdims=True) + 1)).clip(max=10)
        scale = totals[:, -28:].mean(axis=1, keepdims=True) + 1
        predicted = self.train_and_predict(windows[:, :28], windows[:, 28:], totals[:, -28:] / scale)
        return (predicted * scale).reshape(*reports.shape[:2], -1)


class Costco(_Network):
    """CoSTCo (Liu et al., KDD 2019): an embedding for each mode, two convolutions and two dense layers."""

    batch = 1024
    longest = 256

    def build(self, nn):
        convolutions = nn.Conv2d(1, RANK, (4, 1)), nn.ReLU(), nn.Conv2d(RANK, RANK, (1, RANK)), nn.ReLU()
        head = nn.Flatten(), nn.Linear(RANK, RANK), nn.ReLU(), nn.Linear(RANK, 1)
        embedding = nn.Embedding(4 * self.longest, RANK)
        nn.init.uniform_(embedding.weight, -0.05, 0.05)
        return nn.ModuleList([embedding, nn.Sequential(*convolutions, *head)])

    def forward(self, cells):
        return self.layers[1](self.layers[0](cells)[:, None])[:, 0]

    def __call__(self, reports: mtc.Reports) -> Array:
        counts = reports.to_array()
        offsets = self.longest * np.arange(4)
        self.scale = getattr(self, "scale", np.nanstd(counts))
        missing = np.isnan(counts)
        model = np.zeros(counts.shape)
        cells, wanted = (np.argwhere(mask) + offsets for mask in (~missing, missing))
        model[missing] = self.scale * self.train_and_predict(cells, counts[~missing] / self.scale, wanted)
        return _completed(counts, model)
