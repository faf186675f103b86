"""The paper's model: its electrodes, phantom, potential and current flow."""

import numpy as np
from matplotlib import pyplot as plt
from setting import model, voltages

import eitopt as eit
from eitopt import paper

mesh = model.mesh
figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
eit.plot(mesh, None, axes[0], title=f"{len(mesh.cells)} triangles")
eit.plot(mesh, paper.PHANTOM, axes[1], title="The phantom")
potential = model.potential(paper.PHANTOM, voltages)[mesh.cells].mean(axis=1)
eit.plot(mesh, potential, axes[2], label="potential (V)", cmap="coolwarm", title="The current")

steps = np.linspace(-0.1, 0.1, 80)
cells = mesh.locate(np.stack(np.meshgrid(steps, steps), axis=-1))
flow = np.where(cells[..., None] < 0, np.nan, model.current_density(paper.PHANTOM, voltages)[cells])
axes[2].streamplot(steps, steps, *flow.transpose(2, 0, 1), color="black", linewidth=0.5)
axes[2].set(xlim=axes[1].get_xlim(), ylim=axes[1].get_ylim())
figure.savefig("paper_model.png", dpi=90)

print("electrode  current (A)  voltage (V)")
for number, (current, voltage) in enumerate(zip(paper.CURRENTS, voltages, strict=True), start=1):
    print(f"{number:9}  {current:11.2f}  {voltage:11.4f}")
