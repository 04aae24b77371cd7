"use strict";
const { charts, datasets } = JSON.parse(document.getElementById("data").textContent);

function makeZoomable(element, view) {
  const move = (zoom, x, y) => {
    element.classList.toggle("zoomed", zoom > 1);
    view.signal("zoom", zoom).signal("panX", x).signal("panY", y).runAsync();
  };
  // Zooms about a point, which is measured from the middle of the map. A factor of 0 resets.
  const zoomBy = (factor, x = 0, y = 0) => {
    if (!factor) return move(1, 0, 0);
    const [zoom, panX, panY] = ["zoom", "panX", "panY"].map((name) => view.signal(name));
    const next = Math.min(Math.max(zoom * factor, 0.05), 200);
    move(next, x + ((panX - x) * next) / zoom, y + ((panY - y) * next) / zoom);
  };
  const zoomAt = (event, factor) => {
    event.preventDefault();
    const box = element.getBoundingClientRect();
    zoomBy(factor, event.clientX - box.left - view.width() / 2, event.clientY - box.top - view.height() / 2);
  };
  element.addEventListener("dblclick", (event) => zoomAt(event, 2));
  element.addEventListener(
    "wheel",
    (event) => (event.ctrlKey || event.metaKey) && zoomAt(event, event.deltaY < 0 ? 1.25 : 0.8),
    { passive: false },
  );
  let last = null;
  element.addEventListener("pointerdown", (event) => (last = event));
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (last = null));
  addEventListener("pointermove", (event) => {
    if (!last) return;
    const [x, y] = [event.clientX - last.clientX, event.clientY - last.clientY];
    move(view.signal("zoom"), view.signal("panX") + x, view.signal("panY") + y);
    last = event;
  });
  for (const button of element.parentNode.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => zoomBy(Number(button.dataset.zoom)));
  }
}

async function draw(element) {
  const name = element.dataset.chart;
  const spec = { ...charts[name], width: "container", datasets };
  const { view } = await vegaEmbed(element, spec, { actions: false, renderer: "svg" });
  if (element.classList.contains("map")) makeZoomable(element, view);
  for (const button of element.parentNode.querySelectorAll("[data-save]")) {
    button.addEventListener("click", async () => {
      const kind = button.dataset.save;
      const href = await view.toImageURL(kind, kind === "png" ? 2 : 1);
      Object.assign(document.createElement("a"), { href, download: `${name}.${kind}` }).click();
    });
  }
}

(async () => {
  for (const element of document.querySelectorAll("[data-chart]")) {
    await draw(element).catch((error) => {
      element.textContent = "This chart could not be drawn.";
      console.error(error);
    });
    await new Promise((resume) => setTimeout(resume)); // lets the reader scroll meanwhile
  }
  document.body.dataset.drawn = "all";
})();
