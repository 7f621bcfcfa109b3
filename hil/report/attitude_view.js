// Plays the attitude in three dimensions, seen from the orbital frame or from the inertial one.
(() => {
  const view = document.getElementById("attitude-view");
  const { box, frames } = JSON.parse(view.querySelector("script").textContent);
  const [scene, play, slider, choice, clock] = [".scene", "button", "input", "select", "output"].map((name) =>
    view.querySelector(name),
  );
  const AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
  const AXIS_COLOURS = ["#d55e00", "#009e73", "#0072b2"];
  const DIRECTIONS = { sun: ["Sun", "#e69f00"], field: ["field", "#cc79a7"], nadir: ["nadir", "#555555"] };
  const CORNERS = [...Array(8).keys()].map((n) => box.map((side, axis) => side * ((n >> axis) & 1 ? 0.4 : -0.4)));
  const FACES = {
    i: [0, 3, 4, 7, 0, 5, 2, 7, 0, 6, 1, 7],
    j: [1, 2, 6, 5, 4, 1, 3, 6, 2, 4, 5, 3],
    k: [2, 1, 5, 6, 1, 4, 6, 3, 4, 2, 3, 5],
  };

  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
  const scale = (a, factor) => a.map((part) => part * factor);
  function rotate([w, ...axis], a) {
    const twice = scale(cross(axis, a), 2);
    return cross(axis, twice).map((part, n) => a[n] + w * twice[n] + part);
  }

  function traces(frame) {
    const up = scale(frame.nadir, -1);
    const basis = choice.value === "orbital" ? [cross(frame.normal, up), frame.normal, up] : AXES;
    const placed = (points) => Object.fromEntries([..."xyz"].map((n, at) => [n, points.map((p) => dot(p, basis[at]))]));
    const ray = (tip, text, color, dash) => ({
      ...placed([[0, 0, 0], tip]),
      type: "scatter3d", mode: "lines+text", text: ["", text], textfont: { color }, line: { color, dash, width: 5 },
    });
    const hull = placed(CORNERS.map((corner) => rotate(frame.body, corner)));
    return [
      { ...hull, ...FACES, type: "mesh3d", color: "#b8c2cf", flatshading: true },
      ...AXES.map((axis, n) => ray(scale(rotate(frame.body, axis), 0.7), "xyz"[n], AXIS_COLOURS[n], "solid")),
      ...AXES.map((axis, n) => ray(scale(rotate(frame.target, axis), 0.9), "", AXIS_COLOURS[n], "dash")),
      ...Object.entries(DIRECTIONS).map(([key, [text, color]]) => ray(frame[key], text, color, "solid")),
    ];
  }

  const hidden = { range: [-1.1, 1.1], visible: false };
  const layout = {
    scene: { xaxis: hidden, yaxis: hidden, zaxis: hidden, aspectmode: "cube", camera: { eye: { x: 0.7, y: -1, z: 0.4 } } },
    hovermode: false, margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false, uirevision: "kept",
  };
  function show() {
    const frame = frames[slider.value];
    clock.textContent = `${frame.t} s`;
    Plotly.react(scene, traces(frame), layout, { displayModeBar: false, responsive: true, scrollZoom: false });
  }

  let timer = null;
  function step() {
    slider.value = (slider.valueAsNumber + 1) % frames.length;
    show();
  }
  play.onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(step, 60);
    play.textContent = timer ? "Pause" : "Play";
  };
  slider.max = frames.length - 1;
  slider.oninput = choice.onchange = show;
  show();
})();
