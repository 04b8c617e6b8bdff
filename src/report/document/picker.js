// Shows the design of the picked point. Names are only ever set as text.
(() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const [chart, ring, slider, caption] =
    ["svg.front", "#ring", "#slider", "#caption"].map((selector) => all(selector)[0]);
  const [dots, cells, rows, schemes] =
    [".dot", ".strip i", ".candidate", "#schemes [data-class]"].map(all);

  function designAt(point) {
    const design = [];
    for (const dot of dots.slice(0, point + 1)) {
      for (const [, candidate, scheme] of dot.dataset.changes.matchAll(/(\d+):(\d+)/g)) {
        design[candidate] = schemes[scheme];
      }
    }
    return design;
  }

  function pick(point) {
    designAt(point).forEach((scheme, candidate) => {
      const label = rows[candidate].cells[1];
      if (label.textContent === scheme.textContent) return;
      label.textContent = scheme.textContent;
      rows[candidate].hidden = scheme.textContent === "none";
      cells[candidate].className = scheme.dataset.class;
    });
    for (const axis of ["cx", "cy"]) ring.setAttribute(axis, dots[point].getAttribute(axis));
    caption.textContent = dots[point].textContent;
    slider.value = point;
  }

  chart.addEventListener("click", ({ clientX, clientY }) => {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(chart.getScreenCTM().inverse());
    const distances =
      dots.map(({ cx, cy }) => Math.hypot(cx.baseVal.value - x, cy.baseVal.value - y));
    pick(distances.indexOf(Math.min(...distances)));
  });
  slider.addEventListener("input", () => pick(slider.valueAsNumber));
})();
