// The 3D views. They draw triangles themselves, because a cell's PC or a remote desktop may have no WebGL.
"use strict";

const scene = JSON.parse(document.getElementById("scene").textContent);
const unpack = (text) => new Int16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
const points = Float32Array.from(unpack(scene.points), (value) => value / scene.fullScale);
const normals = Float32Array.from(unpack(scene.normals), (value) => value / scene.fullScale);
const pieces = unpack(scene.pieces);
const triangles = connect();
const LINE_COLOURS = { camera: "#ffd166", display: "#7cc4ff", ray: "#8794a5" };

const dot = (a, b, at = 0) => a[0] * b[at] + a[1] * b[at + 1] + a[2] * b[at + 2];

// Two triangles for each square of the grid, where their corners lie on one piece.
function connect() {
  const found = [];
  const add = (a, b, c) => pieces[a] >= 0 && pieces[a] === pieces[b] && pieces[a] === pieces[c] && found.push(a, b, c);
  for (let cell = 0; cell < pieces.length - scene.columns; cell++) {
    if ((cell + 1) % scene.columns === 0) continue;
    add(cell, cell + scene.columns, cell + 1);
    add(cell + 1, cell + scene.columns, cell + scene.columns + 1);
  }
  return found;
}

// An orthographic view. `axes` are the screen's right, down and forward in the camera frame.
class View {
  constructor(canvas, axes, lines, defects) {
    Object.assign(this, { canvas, home: axes, lines, defects, texture: null });
    this.frame();
    this.reset();
    canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
    canvas.addEventListener("pointermove", (event) => event.buttons && this.turn(event.movementX, event.movementY));
    canvas.addEventListener("dblclick", () => this.reset());
    canvas.addEventListener("keydown", (event) => this.press(event));
    canvas.addEventListener("wheel", (event) => this.scroll(event), { passive: false });
    new ResizeObserver(() => this.invalidate()).observe(canvas);
    addEventListener("beforeprint", () => this.draw());  // printing waits for no animation frame
  }

  // Find the centre and the extent of all that is drawn, as seen from the first direction.
  frame() {
    const low = [Infinity, Infinity, Infinity], high = low.map((value) => -value);
    const include = (values, at) => this.home.forEach((axis, k) => {
      low[k] = Math.min(low[k], dot(axis, values, at));
      high[k] = Math.max(high[k], dot(axis, values, at));
    });
    pieces.forEach((piece, cell) => piece >= 0 && include(points, 3 * cell));
    this.lines.forEach((line) => line.points.forEach((point) => include(point, 0)));
    this.centre = [0, 1, 2].map((j) => this.home.reduce((sum, axis, k) => sum + axis[j] * (low[k] + high[k]) / 2, 0));
    this.extent = [high[0] - low[0], high[1] - low[1]];
  }

  reset() {
    Object.assign(this, { axes: this.home, zoom: 1 });
    this.invalidate();
  }

  turn(right, down) {
    const mix = (a, b, angle) => a.map((value, j) => value * Math.cos(angle) + b[j] * Math.sin(angle));
    let [x, y, z] = this.axes;
    [x, z] = [mix(x, z, -right / 150), mix(z, x, right / 150)];
    [y, z] = [mix(y, z, -down / 150), mix(z, y, down / 150)];
    this.axes = [x, y, z];
    this.invalidate();
  }

  press(event) {
    const step = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] }[event.key];
    if (!step) return;
    event.preventDefault();
    this.turn(...step);
  }

  scroll(event) {
    if (!event.ctrlKey) return;
    event.preventDefault();
    this.zoom = Math.min(Math.max(this.zoom * (event.deltaY < 0 ? 1.15 : 1 / 1.15), 0.3), 12);
    this.invalidate();
  }

  invalidate() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      this.draw();
    });
  }

  project(values, at = 0) {
    const [x, y, z] = this.axes.map((axis) => this.scale * (dot(axis, values, at) - dot(axis, this.centre)));
    return [x + this.canvas.width / 2, y + this.canvas.height / 2, z];
  }

  draw() {
    const { canvas } = this, density = 2;
    if (!canvas.clientWidth) return;
    [canvas.width, canvas.height] = [density * canvas.clientWidth, density * canvas.clientHeight];
    this.scale = 0.88 * this.zoom * Math.min(canvas.width / this.extent[0], canvas.height / this.extent[1]);
    const context = canvas.getContext("2d");
    context.putImageData(this.surface(), 0, 0);
    Object.assign(context, { font: `600 ${13 * density}px sans-serif`, lineWidth: 1.5 * density, lineJoin: "round" });
    this.lines.forEach((line) => this.drawLine(context, line));
    this.defects.forEach((defect, index) => this.drawRing(context, defect, index + 1));
    canvas.dataset.drawn = Number(canvas.dataset.drawn ?? 0) + 1;
  }

  drawLine(context, line) {
    const corners = line.points.map((point) => this.project(point));
    context.strokeStyle = context.fillStyle = LINE_COLOURS[line.kind];
    context.setLineDash(line.kind === "ray" ? [6, 8] : []);
    context.beginPath();
    corners.forEach(([x, y]) => context.lineTo(x, y));
    context.stroke();
    context.fillText(line.label, corners[0][0] + 8, corners[0][1] - 12);
  }

  drawRing(context, defect, label) {
    const [x, y] = this.project(defect.at), radius = Math.max(0.6 * defect.size * this.scale, 20);
    context.strokeStyle = context.fillStyle = "#f0f";
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    context.stroke();
    context.fillText(label, x + radius + 4, y - radius / 2);
  }

  // The shaded surface, with the chosen map on it.
  surface() {
    const image = new ImageData(this.canvas.width, this.canvas.height);
    const depth = new Float32Array(image.width * image.height).fill(Infinity);
    const [x, y, z] = this.axes, light = z.map((value, j) => 0.82 * value + 0.35 * x[j] + 0.45 * y[j]);
    const corners = Array.from(pieces, (piece, cell) => piece < 0 ? null : [
      ...this.project(points, 3 * cell),
      0.4 + 0.6 * Math.abs(dot(light, normals, 3 * cell)),
      scene.stride * (cell % scene.columns) + 0.5,
      scene.stride * Math.floor(cell / scene.columns) + 0.5,
    ]);
    for (let at = 0; at < triangles.length; at += 3) {
      fill(image, depth, this.texture, corners[triangles[at]], corners[triangles[at + 1]], corners[triangles[at + 2]]);
    }
    return image;
  }
}

// Draw one triangle. A corner is x, y and depth on the screen, its brightness, and its column and row in the map.
function fill(image, depth, texture, a, b, c) {
  const area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1]);
  const first = (k) => Math.max(Math.ceil(Math.min(a[k], b[k], c[k])), 0);
  const last = (k, size) => Math.min(Math.max(a[k], b[k], c[k]), size - 1);
  const left = first(0), top = first(1), right = last(0, image.width), bottom = last(1, image.height);
  for (let y = top; y <= bottom; y++) {
    for (let x = left; x <= right; x++) {
      const s = ((x - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (y - a[1])) / area;
      const t = ((b[0] - a[0]) * (y - a[1]) - (x - a[0]) * (b[1] - a[1])) / area;
      if (!(s > -1e-6 && t > -1e-6 && s + t < 1 + 1e-6)) continue;
      const r = 1 - s - t, pixel = y * image.width + x, z = r * a[2] + s * b[2] + t * c[2];
      if (z >= depth[pixel]) continue;
      depth[pixel] = z;
      const brightness = r * a[3] + s * b[3] + t * c[3];
      const column = Math.floor(r * a[4] + s * b[4] + t * c[4]), row = Math.floor(r * a[5] + s * b[5] + t * c[5]);
      const texel = texture && 4 * (row * texture.width + column);
      const mapped = texture && texture.data[texel + 3];
      for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = brightness * (mapped ? texture.data[texel + k] : 170);
      image.data[4 * pixel + 3] = 255;
    }
  }
}

function pixelsOf(picture) {
  const size = { width: picture.naturalWidth, height: picture.naturalHeight };
  const context = Object.assign(document.createElement("canvas"), size).getContext("2d");
  context.drawImage(picture, 0, 0);
  const { width, data } = context.getImageData(0, 0, size.width, size.height);
  return { width, data };
}

addEventListener("load", () => {
  new View(document.getElementById("rig-view"), scene.rigView, scene.rig, []);
  const view = new View(document.getElementById("surface-view"), scene.surfaceView, [], scene.defects);
  const buttons = document.querySelectorAll("button[data-map]");
  buttons.forEach((button) => button.addEventListener("click", () => {
    const map = document.getElementById(`map-${button.dataset.map}`);
    buttons.forEach((other) => other.setAttribute("aria-pressed", other === button));
    document.getElementById("legend").replaceChildren(map.querySelector(".bar").cloneNode(true));
    view.texture = pixelsOf(map.querySelector("img"));
    view.invalidate();
  }));
  buttons[0].click();
});
