// What the pages share: charts, a body that turns, and linked slices through a field on its cells.

const byId = (id) => document.getElementById(id);
const number = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(3))) : "not known");

// The typed array of one that Python has packed.
function numbers(packed) {
  const kind = { f4: Float32Array, i2: Int16Array, i4: Int32Array }[packed.dtype];
  return (packed.array ??= new kind(Uint8Array.from(atob(packed.bdata), (each) => each.charCodeAt(0)).buffer));
}

function draw(id, traces, layout) {
  const usual = { margin: { l: 60, r: 10, t: 10, b: 45 }, legend: { orientation: "h", y: 1, yanchor: "bottom" }, uirevision: id };
  const tools = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", layout.scene ? "resetCameraLastSave3d" : "autoScale2d"]] };
  return Plotly.react(id, traces.map((each) => ({ ...each })), structuredClone({ ...usual, ...layout }), tools);
}

const axis = (n) => ({ title: { text: `${"xyz"[n]} (mm)` }, zeroline: false, showgrid: false, constrain: "domain" });
const flatAxes = (a, b) => ({ xaxis: axis(a), yaxis: { ...axis(b), scaleanchor: "x" } });

function drawScene(traces) {
  const [turn, tilt] = ["turn", "tilt"].map((id) => (byId(id).value * Math.PI) / 180);
  const away = 2.5, eye = { x: away * Math.cos(turn) * Math.cos(tilt), y: away * Math.sin(turn) * Math.cos(tilt), z: away * Math.sin(tilt) };
  const scene = { xaxis: axis(0), yaxis: axis(1), zaxis: axis(2), aspectmode: "data", camera: { eye, center: { x: 0, y: 0, z: -0.15 } }, uirevision: `${turn} ${tilt}` };
  return draw("body", traces, { scene, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } });
}

// `describe(cell)` gives the words for the chosen spot, and `follow(cell)` draws what goes with it.
class Viewer {
  constructor(body, describe, follow) {
    Object.assign(this, { body, describe, follow, axes: body.axes.map(numbers), cells: numbers(body.cells) });
    this.planes = this.axes.length === 3 ? [[0, 1], [0, 2], [1, 2]] : [[0, 1]];
    this.sliders = this.axes.map((each, n) => Object.assign(byId("xyz"[n]), { max: each.length - 1, oninput: () => this.update() }));
    this.place(body.start);
    for (const id of ["low", "high", "logarithmic"]) byId(id).onchange = () => this.update();
    if (body.surface) byId("level").onchange = byId("turn").oninput = byId("tilt").oninput = () => this.drawBody();
  }

  get spot() { return this.sliders.map((each) => Number(each.value)); }

  get colourRange() {
    const [low, high] = ["low", "high"].map((id) => Number(byId(id).value));
    const isLog = byId("logarithmic").checked && low > 0;
    const [scale, unscale] = isLog ? [(x) => Math.log(Math.max(x, 1e-30)), Math.exp] : [(x) => x, (x) => x];
    return { scale, at: (share) => unscale(scale(low) + share * (scale(high) - scale(low))) };
  }

  pixel([x, y, z = 0]) { return x + this.axes[0].length * (y + this.axes[1].length * z); }

  place(point) {
    this.axes.forEach((each, n) => (this.sliders[n].value = Math.round((point[n] - each[0]) / (each[1] - each[0]))));
  }

  goTo(point) {
    this.place(point);
    this.update();
    byId("slice0").scrollIntoView({ block: "nearest" });
  }

  setField(field, values) {
    [byId("low").value, byId("high").value] = field.range.map((each) => Number(each.toPrecision(4)));
    byId("logarithmic").checked = field.is_logarithmic;
    Object.assign(this, { field, values, surface: null });
    if (this.body.surface) byId("level").value = this.standsHigh() ? 60 : 40;
    this.update();
  }

  // Whether the field's extreme lies above its median, so that an isosurface should enclose what is high.
  standsHigh() {
    const sorted = this.values.toSorted(), median = sorted[sorted.length >> 1];
    return sorted.at(-1) - median >= median - sorted[0];
  }

  setValues(values, withBody) {
    Object.assign(this, { values, surface: null });
    this.drawSlices();
    if (withBody) this.drawBody();
  }

  update() {
    this.drawSlices();
    const cell = this.cells[this.pixel(this.spot)];
    if (cell >= 0) this.follow(cell);
    clearTimeout(this.waiting);  // the body takes longest to draw, and waits until a slider rests
    this.waiting = setTimeout(() => this.drawBody(), 100);
  }

  // The rows of a slice through the spot, with `valueOf(pixel)` in each.
  slice([a, b], valueOf) {
    const at = this.spot;
    return Array.from(this.axes[b], (_, row) => Array.from(this.axes[a], (_, column) => valueOf(this.pixel(Object.assign(at, { [a]: column, [b]: row })))));
  }

  drawSlices() {
    const { body, cells, values, field } = this, { scale, at } = this.colourRange;
    const point = this.spot.map((index, n) => this.axes[n][index]), cell = cells[this.pixel(this.spot)];
    const ticks = [0, 0.25, 0.5, 0.75, 1].map(at), labels = body.labels && numbers(body.labels);
    const colorbar = { title: { text: field.label, side: "right" }, thickness: 14, tickvals: ticks.map(scale), ticktext: ticks.map(number) };
    this.planes.forEach(([a, b], n) => {
      const grid = { x: this.axes[a], y: this.axes[b] }, id = `slice${n}`, isNew = !byId(id).data;
      const z = this.slice([a, b], (pixel) => (cells[pixel] < 0 ? null : scale(values[cells[pixel]])));
      const image = { ...grid, type: "heatmap", z, zmin: scale(ticks[0]), zmax: scale(ticks[4]), colorscale: field.colours, colorbar, showscale: n === 0, hoverinfo: "none" };
      const outlines = body.tissues.flatMap(({ name, line, is_drawn }, tissue) => is_drawn ? [{
        ...grid, type: "contour", name, line, z: this.slice([a, b], (pixel) => Number(labels[pixel] === tissue)),
        contours: { coloring: "none", start: 0.5, end: 0.5, size: 1 }, hoverinfo: "skip", showlegend: n === 0, legendgroup: name,
      }] : []);
      const marks = [["black", 4], ["white", 1.5]].map(([color, width]) => ({ x: [point[a]], y: [point[b]], mode: "markers", hoverinfo: "skip", marker: { symbol: "cross-thin", size: 16, line: { color, width } } }));
      const others = [...(body.surface ? [] : body.electrodes), ...marks].map((each) => ({ ...each, showlegend: false }));
      draw(id, [image, ...outlines, ...others], { ...flatAxes(a, b), margin: { l: 60, r: 10, t: labels ? 40 : 10, b: 45 }, legend: { orientation: "h", yref: "container", y: 1, yanchor: "top", bgcolor: "#444", font: { color: "white" } } });
      if (isNew) byId(id).on("plotly_click", ({ points: [{ x, y }] }) => this.goTo(Object.assign(this.spot.map((index, m) => this.axes[m][index]), { [a]: x, [b]: y })));
    });
    const where = `(${point.map((each) => each.toFixed(1)).join(", ")}) mm`, tissue = body.tissues[labels?.[this.pixel(this.spot)]];
    byId("spot").textContent = cell < 0 ? `${where} is outside the body.` : `At ${where}${tissue ? `, in ${tissue.text}` : ""}, ${this.describe(cell)}`;
  }

  // The field on a grid of half the resolution, each point the mean of the pixels around it.
  coarseField() {
    const grid = { x: [], y: [], z: [], value: [] }, [xs, ys, zs] = this.axes, outside = this.values.toSorted()[this.values.length >> 1];
    for (let k = 0; k < zs.length; k += 2) for (let j = 0; j < ys.length; j += 2) for (let i = 0; i < xs.length; i += 2) {
      const around = [0, 1, 2, 3, 4, 5, 6, 7].map((n) => this.values[this.cells[this.pixel([i + (n & 1), j + ((n >> 1) & 1), k + (n >> 2)])]] ?? outside);
      [xs[i], ys[j], zs[k]].forEach((place, n) => grid["xyz"[n]].push(place + (xs[1] - xs[0]) / 2));
      grid.value.push(around.reduce((a, b) => a + b) / 8);
    }
    return grid;
  }

  drawBody() {
    if (!this.body.surface) return;
    const level = this.colourRange.at(byId("level").value / 100), [x, y, z] = this.spot.map((index, n) => [this.axes[n][index]]);
    const caps = { x: { show: false }, y: { show: false }, z: { show: false } }, colorscale = [[0, "#0072b2"], [1, "#0072b2"]];
    const surface = { ...(this.surface ??= this.coarseField()), type: "isosurface", isomin: level, isomax: level, surface: { count: 1 }, caps, colorscale, showscale: false, hoverinfo: "skip" };
    byId("level-value").textContent = number(level);
    drawScene([surface, ...this.body.electrodes, this.body.surface, { type: "scatter3d", x, y, z, mode: "markers", marker: { color: "black", size: 3 }, hoverinfo: "skip" }]);
  }
}
