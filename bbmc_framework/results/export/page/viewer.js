// Draws the layers in #data with WebGL. Positions are centred, and lie within the unit ball.
"use strict";
(() => {
  const data = JSON.parse(document.getElementById("data").textContent);
  const [canvas, controls, legend, picked] = ["view", "controls", "legend", "picked"].map((id) => document.getElementById(id));
  const gl = data.layers.length ? canvas.getContext("webgl2", { preserveDrawingBuffer: true }) : null;
  if (!gl) {
    document.getElementById("viewer").textContent = data.layers.length ? "This browser cannot draw the view: it has no WebGL 2." : "";
    return;
  }
  const RAMP = [[48, 18, 110], [50, 110, 220], [30, 200, 190], [160, 235, 70], [250, 170, 40], [190, 25, 10]];
  const PALETTE = [[180, 188, 200], [31, 119, 180], [255, 127, 14], [44, 160, 44], [214, 39, 40], [148, 103, 189], [140, 86, 75], [227, 119, 194], [188, 189, 34], [23, 190, 207]];
  const decoded = (text, Kind) => new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const add = (parent, tag, properties = {}) => parent.appendChild(Object.assign(document.createElement(tag), properties));

  const program = gl.createProgram();
  for (const [kind, source] of [
    [gl.VERTEX_SHADER, `in vec3 position, colour; uniform mat3 turn; uniform vec4 frame; out vec3 place, paint;
      void main() { place = turn * position; paint = colour;
        gl_Position = vec4((place.xy + frame.zw) * frame.xy, -0.5 * place.z, 1); }`],
    [gl.FRAGMENT_SHADER, `precision highp float; in vec3 place, paint; uniform vec2 style; out vec4 colour;
      void main() { float facing = style.x > 0. ? abs(normalize(cross(dFdx(place), dFdy(place))).z) : 1.;
        colour = vec4(paint * (0.55 + 0.45 * facing), 1) * style.y; }`],
  ]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, "#version 300 es\n" + source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  gl.useProgram(program);
  const uniform = (name) => gl.getUniformLocation(program, name);

  function attach(name, values, kind) {
    const place = gl.getAttribLocation(program, name);
    gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
    gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
    gl.enableVertexAttribArray(place);
    gl.vertexAttribPointer(place, 3, kind, true, 0, 0);
  }

  function paint(layer) {
    const field = layer.fields[layer.field], values = decoded(field.values, Uint8Array), colours = new Uint8Array(3 * values.length);
    values.forEach((value, i) => {
      const along = (value / 255.001) * (RAMP.length - 1), low = Math.floor(along);
      colours.set(field.names ? PALETTE[value % PALETTE.length] : RAMP[low].map((c, k) => c + (along - low) * (RAMP[low + 1][k] - c)), 3 * i);
    });
    gl.bindVertexArray(layer.array);
    attach("colour", colours, gl.UNSIGNED_BYTE);
  }

  const view = { around: data.dimension === 3 ? -0.45 : 0, up: data.dimension === 3 ? 0.75 : 0, zoom: 1.15, x: 0, y: 0 };
  function axes() {
    const [c, s, u, v] = [Math.cos(view.around), Math.sin(view.around), Math.cos(view.up), Math.sin(view.up)];
    return [[c, -s, 0], [u * s, u * c, v], [-v * s, -v * c, u]];
  }

  function draw() {
    [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.enable(gl.DEPTH_TEST);
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    gl.uniformMatrix3fv(uniform("turn"), true, axes().flat());
    gl.uniform4f(uniform("frame"), (view.zoom * canvas.height) / canvas.width, view.zoom, view.x, view.y);
    const shown = data.layers.filter((layer) => layer.isShown);
    const hidesSomething = shown.some((layer) => !layer.isWall);
    legend.textContent = "";
    for (const layer of [...shown].sort((a, b) => a.isWall - b.isWall)) {
      const isClear = layer.isWall && hidesSomething && layer.corners === 3;
      gl.depthMask(!isClear);
      gl.uniform2f(uniform("style"), layer.isWall && layer.corners === 3, isClear ? (layer.fields[layer.field].names ? 0.12 : 0.4) : 1);
      gl.bindVertexArray(layer.array);
      gl.drawElements(layer.corners === 3 ? gl.TRIANGLES : gl.LINES, layer.cells.length, gl.UNSIGNED_INT, 0);
      describe(layer.fields[layer.field]);
    }
    gl.depthMask(true);
  }

  function describe(field) {
    for (const [index, name] of (field.names || []).slice(0, 20).entries()) {
      const entry = add(legend, "span");
      add(entry, "span", { textContent: "\u25a0 " }).style.color = `rgb(${PALETTE[index % PALETTE.length]})`;
      entry.append(name);
    }
    if (!field.names) {
      const entry = add(legend, "span", { textContent: `${field.name}: ${field.low.toPrecision(3)}` });
      add(entry, "span", { className: "scale" }).style.background = `linear-gradient(to right, ${RAMP.map((c) => `rgb(${c})`)})`;
      entry.append(field.high.toPrecision(3));
    }
  }

  // The nearest point of the first layer under the pointer, with its cell.
  function pointAt(event) {
    const box = canvas.getBoundingClientRect(), turn = axes(), { positions, cells, corners } = data.layers[0];
    const x = (2 * (event.clientX - box.left) - box.width) / box.height / view.zoom - view.x;
    const y = (box.height - 2 * (event.clientY - box.top)) / box.height / view.zoom - view.y;
    let best = null;
    for (let first = 0; first < cells.length; first += corners) {
      const points = Array.from(cells.subarray(first, first + corners), (i) => positions.subarray(3 * i, 3 * i + 3));
      const [a, b, c] = points.map((p) => [dot(turn[0], p) - x, dot(turn[1], p) - y]);
      let shares, rank;
      if (c) {
        shares = [[b, c], [c, a], [a, b]].map(([p, q]) => p[0] * q[1] - p[1] * q[0]);
        const total = shares[0] + shares[1] + shares[2];
        shares = shares.map((share) => share / total);
        if (!shares.every((share) => share >= 0)) continue;
      } else {
        const side = [b[0] - a[0], b[1] - a[1]];
        const along = Math.min(Math.max(-(a[0] * side[0] + a[1] * side[1]) / (side[0] ** 2 + side[1] ** 2), 0.05), 0.95);
        [shares, rank] = [[1 - along, along], -Math.hypot(a[0] + along * side[0], a[1] + along * side[1])];
      }
      const point = [0, 1, 2].map((k) => points.reduce((sum, p, i) => sum + shares[i] * p[k], 0));
      rank ??= dot(turn[2], point);
      if (!best || rank > best.rank) best = { point, rank };
    }
    return best && best.point.slice(0, data.dimension).map((each, k) => each * data.scale + data.centre[k]);
  }

  function pick(event) {
    const point = pointAt(event);
    if (!point) return;
    const offset = (face) => point.map((each, k) => each - face.at[k]);
    const height = (face) => Math.abs(offset(face).reduce((sum, each, k) => sum + each * face.normal[k], 0));
    const flat = data.faces.filter((face) => height(face) < 1e-3 * face.size && Math.hypot(...offset(face)) < face.size);
    flat.sort((a, b) => Math.hypot(...offset(a)) / a.size - Math.hypot(...offset(b)) / b.size);
    const digits = Math.max(4 - Math.floor(Math.log10(data.scale)), 0);
    picked.textContent = flat.length ? `On flat face ${data.faces.indexOf(flat[0]) + 1}: ` : "";
    add(picked, "code", { textContent: `at = [${point.map((each) => Number(each.toFixed(digits))).join(", ")}]` });
  }

  for (const layer of data.layers) {
    Object.assign(layer, { positions: decoded(layer.positions, Float32Array), cells: decoded(layer.cells, Uint32Array), field: 0 });
    gl.bindVertexArray((layer.array = gl.createVertexArray()));
    attach("position", layer.positions, gl.FLOAT);
    gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, gl.createBuffer());
    gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, layer.cells, gl.STATIC_DRAW);
    paint(layer);
    const label = add(controls, "label");
    add(label, "input", { type: "checkbox", checked: layer.isShown, onchange: (event) => { layer.isShown = event.target.checked; draw(); } });
    label.append(` ${layer.name} `);
    if (layer.fields.length > 1) {
      const menu = add(label, "select", { onchange: () => { layer.field = menu.selectedIndex; paint(layer); draw(); } });
      for (const field of layer.fields) add(menu, "option", { textContent: field.name });
    }
  }
  let dragged = 0;
  canvas.onpointerdown = () => { dragged = 0; };
  canvas.onpointermove = (event) => {
    if (!event.buttons) return;
    const [dx, dy] = [event.movementX, event.movementY].map((each) => (2 * each) / canvas.clientHeight);
    dragged += Math.hypot(dx, dy);
    if (event.shiftKey || data.dimension < 3) Object.assign(view, { x: view.x + dx / view.zoom, y: view.y - dy / view.zoom });
    else Object.assign(view, { around: view.around + 2 * dx, up: view.up - 2 * dy });
    draw();
  };
  canvas.onclick = (event) => data.faces && dragged < 0.01 && pick(event);
  canvas.onwheel = (event) => { event.preventDefault(); view.zoom *= Math.exp(-event.deltaY / 600); draw(); };
  if (data.faces) picked.append(" Click a face for its “at” line.");
  window.onresize = draw;
  draw();
  document.body.dataset.drawn = gl.getError() === gl.NO_ERROR;
})();
