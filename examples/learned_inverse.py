"""A network that learns to image from voltages alone, by training through the physics.

It never sees a true image: its loss is what the forward model leaves of each body's data.

    ./run -e learning python examples/learned_inverse.py
"""

import sys

import numpy as np
import torch
from matplotlib import pyplot as plt

import eitopt as eit
import eitopt.torch

COUNT, EPOCHS = (164, 6) if "--quick" in sys.argv else (1000, 12)
HELD_OUT, BACKGROUND = 36, 0.2

fine, model = (eit.Model(eit.disk(0.1, 16, 0.024, cell_size=h), 0.01) for h in (0.006, 0.014))
mesh = model.mesh
bodies = eit.training_set(fine, COUNT, "adjacent", noise=1e-3, mesh=mesh)

physics = eitopt.torch.forward(model, "adjacent")
uniform = physics(torch.full((len(mesh.cells),), BACKGROUND))
water = eit.linearize(fine, BACKGROUND, "adjacent").values
changes = torch.tensor(bodies.values / water - 1, dtype=torch.float32)  # against the empty tank

# The network gives the heights of Gaussian bumps in log σ, which keeps its images smooth.
grid = np.stack(np.meshgrid(*[np.linspace(-0.1, 0.1, 14)] * 2), axis=-1).reshape(-1, 1, 2)
bumps = torch.tensor(np.exp(-np.sum((grid - mesh.centers) ** 2, axis=2) / 0.015**2)).float()
torch.manual_seed(0)
torch.set_num_threads(1)
network = torch.nn.Sequential(
    torch.nn.Linear(len(water), 256), torch.nn.Tanh(), torch.nn.Linear(256, len(bumps))
)
for weights in network[-1].parameters():
    torch.nn.init.zeros_(weights)


def image(change: torch.Tensor) -> torch.Tensor:
    return BACKGROUND * torch.exp(network(change) @ bumps)


def error() -> float:
    """The mean relative error of the images of the bodies that were held out."""
    truth, found = bodies.conductivity[:HELD_OUT], image(changes[:HELD_OUT]).detach().numpy()
    return np.sqrt((found - truth) ** 2 @ mesh.volumes / (truth**2 @ mesh.volumes)).mean()


print(f"untrained: N_σ {error():.3f}")
optimizer = torch.optim.Adam(network.parameters(), lr=1e-3)
for _ in range(EPOCHS):
    for batch in (HELD_OUT + torch.randperm(COUNT - HELD_OUT)).split(8):
        left = physics(image(changes[batch])) / uniform - 1 - changes[batch]
        optimizer.zero_grad()
        left.square().mean().backward()
        optimizer.step()
print(f"trained:   N_σ {error():.3f}")

figure, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
for index, (above, below) in enumerate(axes.T):
    eit.plot(mesh, bodies.conductivity[index], above, limits=(0.05, 0.5), title="The truth")
    eit.plot(
        mesh, image(changes[index]).detach().numpy(), below, limits=(0.05, 0.5), title="The network"
    )
figure.savefig("learned_inverse.png", dpi=90)
