// Draws each plot when it scrolls near, and keeps the time axes in step.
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

const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach(({ target }) => {
    watcher.unobserve(target);
    draw(target);
  }),
  { rootMargin: "2000px" },
);
document.querySelectorAll(".plot").forEach((element) => watcher.observe(element));
