// Draws each plot when it scrolls near, and keeps the time axes in step.
const NEAR_PX = 2000;
const undrawn = new Set(document.querySelectorAll(".plot"));
const figures = JSON.parse(document.getElementById("figures").textContent);
const timed = [];
let range = null;

function follow(source, change) {
  if (change.echo || !("xaxis.range[0]" in change || "xaxis.autorange" in change)) return;
  range = "xaxis.autorange" in change ? null : [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  for (const other of timed.filter((plot) => plot !== source)) {
    Plotly.update(other, {}, range ? { "xaxis.range": range } : { "xaxis.autorange": true });
  }
}

async function draw(element) {
  const figure = figures[element.dataset.figure];
  if (figure.timed && range) figure.layout.xaxis.range = range;
  await Plotly.newPlot(element, figure.data, figure.layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  });
  if (figure.timed) {
    timed.push(element);
    element.on("plotly_relayout", (change) => follow(element, change));
  }
}

// By position, since an IntersectionObserver stays silent until a frame is painted, as in a hidden tab or in print.
function drawWithin(margin) {
  const near = [...undrawn].filter((element) => {
    const box = element.getBoundingClientRect();
    return box.bottom > -margin && box.top < innerHeight + margin;
  });
  for (const element of near) {
    undrawn.delete(element);
    draw(element);
  }
}

for (const event of ["scroll", "resize"]) addEventListener(event, () => drawWithin(NEAR_PX));
addEventListener("beforeprint", () => drawWithin(Infinity));
drawWithin(NEAR_PX);
