// Three planes through the mean FA, with one layer of values over them. viewer.py packs the data.
document.documentElement.classList.add("scripts");
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("layers").textContent);

async function openViewer() {
  const canvas = $("planes");
  const [X, Y, Z] = data.shape;
  const PLANES = [ // the axis that each is across, the axes of its width and height, and its sides
    { axis: 0, across: 1, up: 2, sides: "PA" },
    { axis: 1, across: 0, up: 2, sides: "LR" },
    { axis: 2, across: 0, up: 1, sides: "LR" },
  ];
  const height = Math.max(Y, Z), zoom = Math.ceil(1500 / (Y + 2 * X));
  PLANES.forEach((plane, n) => {
    plane.left = [0, Y, Y + X][n];
    plane.top = Math.floor((height - data.shape[plane.up]) / 2);
  });
  Object.assign(canvas, { width: zoom * (Y + 2 * X), height: zoom * height });

  async function unpacked(text) {
    const packed = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
    const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = bytes.length / 4, values = new Int32Array(count);
    for (let n = 0; n < count; n++) {
      const folded = bytes[n] | (bytes[count + n] << 8) | (bytes[2 * count + n] << 16) | (bytes[3 * count + n] << 24);
      values[n] = (folded >>> 1) ^ -(folded & 1);
    }
    return values;
  }
  async function summed(text) {
    const values = await unpacked(text);
    for (let n = 1; n < values.length; n++) values[n] += values[n - 1];
    return values;
  }
  const written = (value, digits) => String(+value.toPrecision(digits)).replace("-", "−");
  const voxelAt = ([x, y, z]) => (x * Y + y) * Z + z;

  const grey = await summed(data.grey);
  const points = new Int32Array(X * Y * Z); // each voxel's point, plus one
  const skeleton = new Uint8Array(X * Y * Z);
  let cursor = data.shape.map((size) => size >> 1);
  let shown = null; // the layer, with its values unpacked
  let asked = 0;

  // Show a layer, or none, with the cursor at a place in mm or else where it is.
  async function show(number, place) {
    const turn = ++asked, layer = data.layers[number], result = layer && data.results[layer.result];
    const [voxels, owner, bones, tract, effect, t, q, cluster] = await Promise.all(!layer ? [] : [
      ...["voxels", "owner", "skeleton"].map((key) => summed(result[key])), unpacked(result.tract),
      ...["effect", "t", "q", "cluster"].map((key) => unpacked(layer[key])),
    ]);
    if (turn !== asked) return;
    points.fill(0);
    skeleton.fill(0);
    voxels?.forEach((voxel, n) => (points[voxel] = owner[n] + 1));
    bones?.forEach((voxel) => (skeleton[voxel] = 1));
    shown = layer && { ...layer, names: result.names, tract, effect, t, q, cluster };
    $("on-skeleton").hidden = !bones?.length;
    $("threshold").max = Math.ceil((t ?? []).reduce((most, one) => Math.max(most, Math.abs(one)), 10) / 10);
    $("threshold").value = 0;
    if (place) move(place.map((mm, axis) => Math.round((mm - data.origin[axis]) / data.voxel)));
    label();
    draw();
  }

  const colours = () => data.colours[shown.signed ? "signed" : "unsigned"];
  const lowest = () => (shown.signed ? -shown.top : 0);

  function label() {
    $("scale-low").textContent = shown ? `${shown.ends[0]} ${written(lowest(), 2)}` : "";
    $("scale-high").textContent = shown ? `${written(shown.top, 2)} ${shown.ends[1]}` : "";
    $("scale-label").textContent = shown?.label ?? "effect";
    $("scale-bar").style.background = shown ? `linear-gradient(to right, ${colours().map((c) => `rgb(${c.slice(0, 3)})`)})` : "";
  }

  function colourOf(voxel, leastCluster, leastT) {
    const point = points[voxel] - 1;
    if (point >= 0 && shown.cluster[point] >= leastCluster && Math.abs(shown.t[point]) >= leastT) {
      const share = (shown.effect[point] * shown.unit - lowest()) / (shown.top - lowest());
      return colours()[Math.round(Math.min(Math.max(share, 0), 1) * (colours().length - 1))];
    }
    const level = (255 * grey[voxel]) / data.white;
    return skeleton[voxel] ? [40, 170, 60, 255] : [level, level, level, 255];
  }

  function draw() {
    const least = $("threshold").valueAsNumber, leastCluster = +$("only-found").checked;
    const picture = new ImageData(Y + 2 * X, height);
    for (const { axis, across, up, left, top } of PLANES) {
      const index = [...cursor], rows = data.shape[up];
      for (index[up] = 0; index[up] < rows; index[up]++) {
        for (index[across] = 0; index[across] < data.shape[across]; index[across]++) {
          const pixel = (top + rows - 1 - index[up]) * picture.width + left + index[across];
          picture.data.set(colourOf(voxelAt(index), leastCluster, 10 * least), 4 * pixel);
        }
      }
    }
    const small = Object.assign(document.createElement("canvas"), { width: picture.width, height });
    small.getContext("2d").putImageData(picture, 0, 0);
    const pen = canvas.getContext("2d");
    pen.clearRect(0, 0, canvas.width, canvas.height);
    Object.assign(pen, { imageSmoothingEnabled: false, font: `${canvas.width / 60}px sans-serif`, textBaseline: "top" });
    pen.drawImage(small, 0, 0, canvas.width, canvas.height);
    for (const { across, up, left, top, sides } of PLANES) {
      const wide = data.shape[across], tall = data.shape[up];
      pen.fillStyle = "#f0e44299";
      pen.fillRect(zoom * (left + cursor[across] + 0.5) - 1, zoom * top, 2, zoom * tall);
      pen.fillRect(zoom * left, zoom * (top + tall - cursor[up] - 0.5) - 1, zoom * wide, 2);
      pen.fillStyle = "#fff";
      [...sides].forEach((letter, end) => {
        pen.textAlign = end ? "right" : "left";
        pen.fillText(letter, zoom * (left + end * wide) + (end ? -20 : 20), 12);
      });
    }
    $("least").textContent = least;
    tell();
  }

  function tell() {
    const point = points[voxelAt(cursor)] - 1;
    const parts = [cursor.map((n, axis) => `${"xyz"[axis]} = ${written(data.origin[axis] + n * data.voxel, 3)}`).join(", ") + " mm"];
    if (point >= 0) parts.push(shown.names[shown.tract[point]]);
    if (point >= 0 && shown.cluster[point] >= 0) {
      const cluster = shown.cluster[point];
      parts.push(`${shown.label} = ${written(shown.effect[point] * shown.unit, 3)}`);
      if (shown.statistic) parts.push(`${shown.statistic} = ${written(shown.t[point] / 10, 4)}`);
      parts.push(`${shown.p} = ${written(10 ** (-shown.q[point] / 200), 2)}`);
      if (shown.statistic) parts.push(cluster ? `significant, in cluster ${cluster}` : "not significant");
      else if (cluster) parts.push("deviant");
    } else parts.push("not tested");
    $("readout").textContent = parts.join(" · ");
  }

  function move(index) {
    cursor = index.map((n, axis) => Math.min(Math.max(n, 0), data.shape[axis] - 1));
  }

  // A drag stays in the plane where it began, and ends wherever the button is let go.
  let dragged;
  function follow(event) {
    const box = canvas.getBoundingClientRect(), size = box.width / (Y + 2 * X);
    const x = (event.clientX - box.left) / size, y = (event.clientY - box.top) / size;
    const { across, up, left, top } = (dragged ??= PLANES.findLast((plane) => x >= plane.left) ?? PLANES[0]);
    move(Object.assign([...cursor], { [across]: Math.floor(x - left), [up]: data.shape[up] - 1 - Math.floor(y - top) }));
    draw();
  }
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    follow(event);
  };
  canvas.onpointermove = (event) => dragged && follow(event);
  canvas.onpointerup = canvas.onpointercancel = () => (dragged = undefined);

  const KEYS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1], PageDown: [2, -1], PageUp: [2, 1] };
  canvas.onkeydown = (event) => {
    if (!KEYS[event.key] || event.altKey) return;
    event.preventDefault();
    const [axis, step] = KEYS[event.key];
    move(cursor.map((n, a) => n + step * (a === axis)));
    draw();
  };
  $("threshold").oninput = $("only-found").onchange = draw;
  return show;
}
