// The viewer shows three planes through the mean FA, with one layer of values over them. viewer.py packs the data.
document.documentElement.classList.add("scripts");
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("layers").textContent);

// Set up the canvas, and return the function that shows a layer.
async function openViewer() {
  const T_STEPS = 10, Q_STEPS = 200; // in one unit of t and of -log10(q), as in viewer.py
  const canvas = $("planes");
  const [X, Y, Z] = data.shape;
  const PLANES = [ // the axis normal to each, the axes of its width and height, and the letters of its sides
    { axis: 0, across: 1, up: 2, sides: "PA" },
    { axis: 1, across: 0, up: 2, sides: "LR" },
    { axis: 2, across: 0, up: 1, sides: "LR" },
  ];
  const height = Math.max(Y, Z);
  const zoom = Math.ceil(1500 / (Y + 2 * X));
  PLANES.forEach((plane, n) => {
    plane.left = [0, Y, Y + X][n];
    plane.top = Math.floor((height - data.shape[plane.up]) / 2);
  });
  Object.assign(canvas, { width: zoom * (Y + 2 * X), height: zoom * height });

  // Return the integers that `_pack` in viewer.py encoded.
  async function unpack(text) {
    const packed = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
    const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = bytes.length / 4, values = new Int32Array(count);
    for (let n = 0; n < count; n++) {
      const zigzag = bytes[n] | (bytes[count + n] << 8) | (bytes[2 * count + n] << 16) | (bytes[3 * count + n] << 24);
      values[n] = (zigzag >>> 1) ^ -(zigzag & 1);
    }
    return values;
  }
  // Return the integers that `_pack_differences` encoded.
  async function unpackDifferences(text) {
    const values = await unpack(text);
    for (let n = 1; n < values.length; n++) values[n] += values[n - 1];
    return values;
  }
  const formatNumber = (value, digits) => String(+value.toPrecision(digits)).replace("-", "−");
  const voxelAt = ([x, y, z]) => (x * Y + y) * Z + z;

  const grey = await unpackDifferences(data.grey);
  const points = new Int32Array(X * Y * Z); // each voxel's point, plus one
  const skeleton = new Uint8Array(X * Y * Z);
  let cursor = data.shape.map((size) => size >> 1);
  let shown = null; // the layer in view, with its values unpacked
  let latestRequest = 0;

  // Show the layer with a number, or none. Move the cursor to a position in mm, if one is given.
  async function show(number, position) {
    const request = ++latestRequest;
    const layer = data.layers[number];
    const result = layer ? data.results[layer.result] : undefined;
    const [voxels, voxelPoints, skeletonVoxels, tract, effect, t, q, cluster] = await Promise.all(!layer ? [] : [
      ...["voxels", "owner", "skeleton"].map((key) => unpackDifferences(result[key])), unpack(result.tract),
      ...["effect", "t", "q", "cluster"].map((key) => unpack(layer[key])),
    ]);
    if (request !== latestRequest) return; // another layer was chosen meanwhile
    points.fill(0);
    skeleton.fill(0);
    voxels?.forEach((voxel, n) => (points[voxel] = voxelPoints[n] + 1));
    skeletonVoxels?.forEach((voxel) => (skeleton[voxel] = 1));
    shown = layer ? { ...layer, names: result.names, tract, effect, t, q, cluster } : null;
    $("on-skeleton").hidden = !skeletonVoxels?.length;
    const largestT = (t ?? []).reduce((largest, value) => Math.max(largest, Math.abs(value)), T_STEPS) / T_STEPS;
    $("threshold").max = Math.ceil(largestT);
    $("threshold").value = 0;
    if (position) moveCursor(position.map((mm, axis) => Math.round((mm - data.origin[axis]) / data.voxel)));
    drawColourBar();
    draw();
  }

  const colours = () => data.colours[shown.signed ? "signed" : "unsigned"];
  const lowest = () => (shown.signed ? -shown.top : 0);

  function drawColourBar() {
    $("scale-low").textContent = shown ? `${shown.ends[0]} ${formatNumber(lowest(), 2)}` : "";
    $("scale-high").textContent = shown ? `${formatNumber(shown.top, 2)} ${shown.ends[1]}` : "";
    $("scale-label").textContent = shown?.label ?? "effect";
    $("scale-bar").style.background = shown ? `linear-gradient(to right, ${colours().map((c) => `rgb(${c.slice(0, 3)})`)})` : "";
  }

  // Return a voxel's RGBA: that of its effect if it passes both thresholds, or else the skeleton's or the FA's.
  function colourOf(voxel, minCluster, minT) {
    const point = points[voxel] - 1;
    if (point >= 0 && shown.cluster[point] >= minCluster && Math.abs(shown.t[point]) >= minT) {
      const share = (shown.effect[point] * shown.unit - lowest()) / (shown.top - lowest());
      return colours()[Math.round(Math.min(Math.max(share, 0), 1) * (colours().length - 1))];
    }
    const level = (255 * grey[voxel]) / data.white;
    return skeleton[voxel] ? [40, 170, 60, 255] : [level, level, level, 255];
  }

  function draw() {
    const threshold = $("threshold").valueAsNumber;
    const minCluster = $("only-found").checked ? 1 : 0; // 0 is a point in no cluster, and -1 an untested one
    const picture = new ImageData(Y + 2 * X, height);
    for (const { axis, across, up, left, top } of PLANES) {
      const index = [...cursor], rows = data.shape[up];
      for (index[up] = 0; index[up] < rows; index[up]++) {
        for (index[across] = 0; index[across] < data.shape[across]; index[across]++) {
          const pixel = (top + rows - 1 - index[up]) * picture.width + left + index[across];
          picture.data.set(colourOf(voxelAt(index), minCluster, T_STEPS * threshold), 4 * pixel);
        }
      }
    }
    const unzoomed = Object.assign(document.createElement("canvas"), { width: picture.width, height });
    unzoomed.getContext("2d").putImageData(picture, 0, 0);
    const context = canvas.getContext("2d");
    context.clearRect(0, 0, canvas.width, canvas.height);
    Object.assign(context, { imageSmoothingEnabled: false, font: `${canvas.width / 60}px sans-serif`, textBaseline: "top" });
    context.drawImage(unzoomed, 0, 0, canvas.width, canvas.height);
    for (const { across, up, left, top, sides } of PLANES) {
      const columns = data.shape[across], rows = data.shape[up];
      context.fillStyle = "#f0e44299";
      context.fillRect(zoom * (left + cursor[across] + 0.5) - 1, zoom * top, 2, zoom * rows);
      context.fillRect(zoom * left, zoom * (top + rows - cursor[up] - 0.5) - 1, zoom * columns, 2);
      context.fillStyle = "#fff";
      [...sides].forEach((letter, end) => {
        context.textAlign = end ? "right" : "left";
        context.fillText(letter, zoom * (left + end * columns) + (end ? -20 : 20), 12);
      });
    }
    $("least").textContent = threshold;
    writeReadout();
  }

  // Write the cursor's position, and the anatomy and statistics of the point there.
  function writeReadout() {
    const point = points[voxelAt(cursor)] - 1;
    const parts = [cursor.map((n, axis) => `${"xyz"[axis]} = ${formatNumber(data.origin[axis] + n * data.voxel, 3)}`).join(", ") + " mm"];
    if (point >= 0) parts.push(shown.names[shown.tract[point]]);
    if (point >= 0 && shown.cluster[point] >= 0) {
      const cluster = shown.cluster[point];
      parts.push(`${shown.label} = ${formatNumber(shown.effect[point] * shown.unit, 3)}`);
      if (shown.statistic) parts.push(`${shown.statistic} = ${formatNumber(shown.t[point] / T_STEPS, 4)}`);
      parts.push(`${shown.p} = ${formatNumber(10 ** (-shown.q[point] / Q_STEPS), 2)}`);
      if (shown.statistic) parts.push(cluster ? `significant, in cluster ${cluster}` : "not significant");
      else if (cluster) parts.push("deviant");
    } else parts.push("not tested");
    $("readout").textContent = parts.join(" · ");
  }

  function moveCursor(index) {
    cursor = index.map((n, axis) => Math.min(Math.max(n, 0), data.shape[axis] - 1));
  }

  // A drag stays in the plane where it began, and ends wherever the button is let go.
  let draggedPlane;
  function followPointer(event) {
    const box = canvas.getBoundingClientRect(), size = box.width / (Y + 2 * X);
    const x = (event.clientX - box.left) / size, y = (event.clientY - box.top) / size;
    draggedPlane ??= PLANES.findLast((plane) => x >= plane.left) ?? PLANES[0];
    const { across, up, left, top } = draggedPlane;
    moveCursor(Object.assign([...cursor], { [across]: Math.floor(x - left), [up]: data.shape[up] - 1 - Math.floor(y - top) }));
    draw();
  }
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    followPointer(event);
  };
  canvas.onpointermove = (event) => {
    if (draggedPlane) followPointer(event);
  };
  canvas.onpointerup = canvas.onpointercancel = () => (draggedPlane = undefined);

  const KEYS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1], PageDown: [2, -1], PageUp: [2, 1] };
  canvas.onkeydown = (event) => {
    if (!KEYS[event.key] || event.altKey) return;
    event.preventDefault();
    const [axis, step] = KEYS[event.key];
    moveCursor(cursor.map((n, a) => (a === axis ? n + step : n)));
    draw();
  };
  $("threshold").oninput = $("only-found").onchange = draw;
  return show;
}
