// Two surfaces with the same methods: a canvas for the screen, and SVG to save for a paper.

const MARGIN = { left: 72, right: 24, top: 8, bottom: 36 };

class Plot {
  constructor(width, height, ink, rule) {
    this.width = width - MARGIN.left - MARGIN.right;
    this.height = height - MARGIN.top - MARGIN.bottom;
    Object.assign(this, { ink, rule });
  }

  // Each tick is [its share of the axis, its text].
  bottomAxis(title, ticks) {
    for (const [share, text] of ticks) {
      this.line([[share * this.width, 0], [share * this.width, this.height]], this.rule);
      this.label(text, share * this.width, this.height + 11, "center");
    }
    this.label(title, this.width / 2, this.height + 28, "center");
  }

  leftAxis(title, ticks) {
    for (const [share, text] of ticks) {
      const y = (1 - share) * this.height;
      this.line([[0, y], [this.width, y]], this.rule);
      this.label(text, -6, y, "right");
    }
    this.upright(title, 8 - MARGIN.left, this.height / 2);
  }

  // On the screen, the page has the legend.
  legend() {}
}

class CanvasPlot extends Plot {
  constructor(canvas) {
    const colour = (name) => getComputedStyle(canvas).getPropertyValue(name);
    super(canvas.clientWidth, canvas.clientHeight, colour("--faint"), colour("--rule"));
    const ratio = window.devicePixelRatio;
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    this.pen = canvas.getContext("2d");
    this.pen.scale(ratio, ratio);
    this.pen.translate(MARGIN.left, MARGIN.top);
    this.pen.font = "11px system-ui, sans-serif";
    this.pen.textBaseline = "middle";
  }

  label(text, x, y, align, widest) {
    Object.assign(this.pen, { fillStyle: this.ink, textAlign: align });
    this.pen.fillText(text, x, y, widest);
  }

  upright(text, x, y) {
    this.pen.rotate(-Math.PI / 2);
    this.label(text, -y, x, "center", this.height);
    this.pen.rotate(Math.PI / 2);
  }

  line(points, colour, width = 1, dashes = []) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width });
    this.pen.setLineDash(dashes);
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.stroke();
  }

  dots(points, colour, size, opacity = 1) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
    for (const [x, y] of points) this.pen.fillRect(x - size / 2, y - size / 2, size, size);
    this.pen.globalAlpha = 1;
  }
}

class SvgPlot extends Plot {
  constructor(width, height) {
    super(width, height, "#000", "#ddd");
    const viewBox = [-MARGIN.left, -MARGIN.top, width, height].join(" ");
    const font = { "font-family": "sans-serif", "font-size": 11 };
    this.root = this.add("svg", { width, height, viewBox, ...font });
  }

  add(tag, attributes, text = "") {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
    this.root?.append(node);
    return node;
  }

  label(text, x, y, align) {
    const anchor = { left: "start", center: "middle", right: "end" }[align];
    const at = { x: x.toFixed(1), y: (y + 4).toFixed(1), "text-anchor": anchor };
    return this.add("text", at, text);
  }

  upright(text, x, y) {
    this.label(text, -y, x, "center").setAttribute("transform", "rotate(-90)");
  }

  // Points that would print as one are written once.
  static places(points) {
    return [...new Set(points.map((point) => point.map((n) => Math.round(n * 2) / 2).join(",")))];
  }

  line(points, stroke, width = 1, dashes = []) {
    const style = { stroke, fill: "none", "stroke-width": width };
    if (dashes.length) style["stroke-dasharray"] = dashes.join(" ");
    this.add("polyline", { points: SvgPlot.places(points).join(" "), ...style });
  }

  dots(points, fill, size, opacity = 1) {
    const square = `m${-size / 2},${-size / 2}h${size}v${size}h${-size}z`;
    const d = SvgPlot.places(points).map((place) => `M${place}${square}`).join("");
    if (d) this.add("path", { d, fill, opacity: Math.sqrt(opacity).toFixed(2) });
  }

  legend(curves) {
    curves.forEach(({ name, colour, dashes }, index) => {
      const y = 12 + 15 * index;
      this.line([[8, y], [32, y]], colour ?? this.ink, 2, dashes);
      this.label(name, 38, y, "left");
    });
  }

  save(name) {
    const text = new XMLSerializer().serializeToString(this.root);
    const file = new Blob([text], { type: "image/svg+xml" });
    element("a", { href: URL.createObjectURL(file), download: name }).click();
  }
}

// Keeps a section's canvas drawn, and makes its button save the same drawing.
function present(section, draw) {
  const canvas = section.querySelector("canvas");
  let targetAt;
  const show = () => (targetAt = draw(new CanvasPlot(canvas)));
  const under = (event) => targetAt?.(event.offsetX - MARGIN.left, event.offsetY - MARGIN.top);
  canvas.onmousemove = (event) => {
    const target = under(event);
    canvas.title = target?.title ?? "";
    canvas.style.cursor = target ? "pointer" : "";
  };
  canvas.onclick = (event) => under(event)?.open();
  section.querySelector("button")?.addEventListener("click", () => {
    const plot = new SvgPlot(520, 400);
    draw(plot);
    plot.save(`${section.id}.svg`);
  });
  section.addEventListener("change", show);
  new ResizeObserver(show).observe(canvas);
  show();
}
