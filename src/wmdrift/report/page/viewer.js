// Paints the chosen layer for brainsprite, which draws the planes. viewer.py packs the data.
document.documentElement.classList.add("scripts");
(async () => {
  const $ = (id) => document.getElementById(id);
  const data = JSON.parse($("layers").textContent);
  const [X, Y, Z] = data.shape;
  if (!data.layers.length || !window.brainsprite || !window.DecompressionStream || !$("planes").getContext("2d")) {
    $("viewer").hidden = true;
    return;
  }

  async function unpacked(text) {
    const packed = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
    const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = bytes.length / 4;
    return Int32Array.from({ length: count }, (_, n) => {
      const folded = bytes[n] | (bytes[count + n] << 8) | (bytes[2 * count + n] << 16) | (bytes[3 * count + n] << 24);
      return (folded >>> 1) ^ -(folded & 1);
    });
  }
  const opened = (holder, keys) =>
    (holder.opened ??= Promise.all(keys.map((key) => unpacked(holder[key]))));
  const written = (value, digits) => String(+value.toPrecision(digits)).replace("-", "−");

  await $("sprite").decode();
  const { naturalWidth: width, naturalHeight: height } = $("sprite");
  Object.assign($("overlay"), { width, height });
  const nbSlice = { X, Y, Z };
  const brain = brainsprite({
    canvas: "planes", sprite: "sprite", nbSlice, overlay: { sprite: "overlay", nbSlice },
    crosshair: true, colorCrosshair: "#00c08baa", sizeCrosshair: 1, sizeFont: 0.05, onclick: () => tell(),
  });
  const points = new Int32Array(X * Y * Z); // each voxel's point, plus one
  let chosen = 0;
  let shown;

  // Offer what exists, and take the layer that is most like the one asked for.
  function offer() {
    const layer = data.layers[chosen];
    let others = data.layers;
    for (const key of ["result", "contrast", "measure"]) {
      const values = [...new Set(others.map((one) => one[key]))];
      const text = (value) => (key === "result" ? data.results[value].name : value);
      $(`pick-${key}`).replaceChildren(...values.map((v) => new Option(text(v), v, false, v === layer[key])));
      others = others.filter((one) => one[key] === layer[key]);
    }
  }
  function pick() {
    const likeness = (layer) =>
      ["result", "contrast", "measure"].reduce((sum, key) => 2 * sum + (String(layer[key]) === $(`pick-${key}`).value), 0);
    const scores = data.layers.map(likeness);
    return show(scores.indexOf(Math.max(...scores)));
  }

  async function show(number, at) {
    const layer = data.layers[(chosen = number)];
    const result = data.results[layer.result];
    offer();
    const [steps, owners, tract] = await opened(result, ["voxels", "owner", "tract"]);
    const [effect, t, q, state] = await opened(layer, ["effect", "t", "q", "state"]);
    if (chosen !== number) return;
    points.fill(0);
    for (let n = 0, voxel = 0, point = 0; n < steps.length; n++) points[(voxel += steps[n])] = (point += owners[n]) + 1;
    shown = { layer, names: result.names, tract, effect, t, q, state };
    $("only-found").checked = state.includes(2);
    if (at) {
      $("threshold").value = 0;
      move(at.map((mm, axis) => Math.round((mm - data.origin[axis]) / data.voxel)));
    }
    paint();
  }

  function paint() {
    const { layer, effect, t, state } = shown;
    const colours = data.colours[layer.signed ? "signed" : "unsigned"];
    const low = layer.signed ? -layer.top : 0;
    const least = $("threshold").valueAsNumber;
    const wanted = $("only-found").checked ? 2 : 1;
    const picture = new ImageData(width, height);
    const side = width / Y;
    points.forEach((number, voxel) => {
      const point = number - 1;
      if (!number || state[point] < wanted || Math.abs(t[point]) < 10 * least) return;
      const x = Math.floor(voxel / (Y * Z)), y = Math.floor(voxel / Z) % Y, z = voxel % Z;
      const share = Math.min(Math.max((effect[point] * layer.unit - low) / (layer.top - low), 0), 1);
      const pixel = (Math.floor(x / side) * Z + Z - 1 - z) * width + (x % side) * Y + y;
      picture.data.set(colours[Math.round(share * (colours.length - 1))], 4 * pixel);
    });
    $("overlay").getContext("2d").putImageData(picture, 0, 0);
    $("least").textContent = least;
    $("scale-low").textContent = written(low, 2);
    $("scale-high").textContent = written(layer.top, 2);
    $("scale-label").textContent = layer.label;
    $("scale-bar").style.background = `linear-gradient(to right, ${colours.map((c) => `rgb(${c.slice(0, 3)})`)})`;
    brain.init();
    brain.drawAll();
    tell();
  }

  function move(index) {
    [..."XYZ"].forEach((name, axis) => (brain.numSlice[name] = Math.min(Math.max(index[axis], 0), data.shape[axis] - 1)));
  }
  const cursor = () => [..."XYZ"].map((name) => brain.numSlice[name]);

  function tell() {
    const { layer, names, tract, effect, t, q, state } = shown;
    const [x, y, z] = cursor();
    const point = points[(x * Y + y) * Z + z] - 1;
    const parts = [cursor().map((n, axis) => `${"xyz"[axis]} = ${written(data.origin[axis] + n * data.voxel, 3)}`).join(", ") + " mm"];
    if (point >= 0) parts.push(names[tract[point]]);
    if (state[point]) {
      parts.push(`${layer.label} = ${written(effect[point] * layer.unit, 3)}`);
      if (!layer.single) parts.push(`t = ${written(t[point] / 10, 4)}`);
      parts.push(`${layer.single ? "p" : "q"} = ${written(10 ** (-q[point] / 200), 2)}`);
      if (state[point] === 2) parts.push(layer.single ? "deviant" : "significant");
    } else parts.push("not tested");
    $("readout").textContent = parts.join(" · ");
  }

  const keys = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1], PageDown: [2, -1], PageUp: [2, 1] };
  $("planes").onkeydown = (event) => {
    if (!keys[event.key]) return;
    event.preventDefault();
    const [axis, step] = keys[event.key];
    move(cursor().map((n, a) => n + step * (a === axis)));
    brain.drawAll();
    tell();
  };
  for (const key of ["result", "contrast", "measure"]) $(`pick-${key}`).onchange = pick;
  $("threshold").oninput = $("only-found").onchange = paint;

  const go = ({ dataset }) => show(+dataset.layer, dataset.at.split(" ").map(Number));
  const links = [...document.querySelectorAll("[data-at]")];
  for (const link of links) {
    link.closest("tr").onclick = (event) => {
      event.preventDefault();
      go(link);
      $("viewer").scrollIntoView();
      $("planes").focus({ preventScroll: true });
    };
  }
  await (links.length ? go(links[0]) : show(0));
})();
