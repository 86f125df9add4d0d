// The cactus plot and the timeline, on canvases, which hold any number of jobs.

const MARGIN = { left: 64, right: 24, top: 8, bottom: 36 };
// A longer idle spell, such as the one before a resume, is drawn as a dashed line.
const LONGEST_PAUSE_SECONDS = 60;

class Plot {
  constructor(canvas) {
    const ratio = window.devicePixelRatio;
    canvas.width = canvas.clientWidth * ratio;
    canvas.height = canvas.clientHeight * ratio;
    this.width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    this.height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
    const style = getComputedStyle(canvas);
    this.ink = style.getPropertyValue("--faint");
    this.rule = style.getPropertyValue("--rule");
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

  line(points, colour, width = 1, dashes = []) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width });
    this.pen.setLineDash(dashes);
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.stroke();
  }

  bottomAxis(title, top, ticks, show) {
    for (const tick of ticks) {
      const x = (tick / top) * this.width;
      this.line([[x, 0], [x, this.height]], this.rule);
      this.label(show(tick), x, this.height + 11, "center");
    }
    this.label(title, this.width / 2, this.height + 28, "center");
  }
}

// Round values from 0 to `top`, in the largest of `units` that suits.
function evenTicks(top, units = [1]) {
  const unit = units.findLast((each) => top >= 3 * each) ?? units[0];
  const decade = unit * 10 ** Math.floor(Math.log10(top / unit / 6));
  const step = decade * [1, 2, 5, 10].find((factor) => top / (decade * factor) <= 6.001);
  return Array.from({ length: Math.floor(top / step) + 1 }, (_, index) => index * step);
}

const TIME = { show: showSeconds, units: [1, 60, 3600], least: 0.001, base: 10 };
const MEMORY = { show: showBytes, units: [1, 2 ** 10, 2 ** 20, 2 ** 30], least: 2 ** 20, base: 2 };

function drawCactus(canvas, measure, logarithmic) {
  const plot = new Plot(canvas);
  const { show, units, least, base } = measure === "memory" ? MEMORY : TIME;
  const curves = runs.map((run) => {
    const solved = run.jobs.filter((job) => job.verdict === "ok");
    return Float64Array.from(solved, (job) => Math.max(least, job[measure])).sort();
  });
  const filled = curves.filter((curve) => curve.length);
  if (!filled.length) return plot.label("No job ended ok.", plot.width / 2, 100, "center");
  const most = Math.max(...filled.map((curve) => curve.length));
  const highest = Math.max(...filled.map((curve) => curve.at(-1)));
  const power = (value) => Math.log(value) / Math.log(base);
  const low = Math.floor(power(Math.min(...filled.map((curve) => curve[0]))) + 1e-9);
  const high = Math.max(low + 1, Math.ceil(power(highest)));
  const share = (value) => (logarithmic ? (power(value) - low) / (high - low) : value / highest);
  const y = (value) => plot.height * (1 - share(value));
  const ticks = logarithmic
    ? Array.from({ length: high - low + 1 }, (_, index) => base ** (low + index))
    : evenTicks(highest, units);
  for (const tick of ticks) {
    plot.line([[0, y(tick)], [plot.width, y(tick)]], plot.rule);
    plot.label(show(tick), -6, y(tick), "right");
  }
  plot.bottomAxis("jobs that ended ok", most, evenTicks(most).filter(Number.isInteger), showCount);
  curves.forEach((curve, index) => {
    const points = Array.from(curve, (value, rank) => [((rank + 1) / most) * plot.width, y(value)]);
    plot.line(points, runs[index].colour, 2);
    plot.pen.fillStyle = runs[index].colour;
    if (most <= 100) for (const [left, top] of points) plot.pen.fillRect(left - 2.5, top - 2.5, 5, 5);
  });
}

// Where each job that started goes on the time axis, with the long pauses taken out.
function layOut(run) {
  const started = run.jobs.filter((job) => job.start !== null).sort((a, b) => a.start - b.start);
  const pauses = [];
  let origin = started[0]?.start;
  let length = 0;
  const bars = started.map((job) => {
    if (job.start - origin > length + LONGEST_PAUSE_SECONDS) {
      origin = job.start - length;
      pauses.push(length);
    }
    length = Math.max(length, job.start - origin + job.wall);
    return { job, from: job.start - origin };
  });
  return { bars, pauses, length };
}

// Returns a function that finds the job under the pointer.
function drawTimeline(canvas, { bars, pauses, length }) {
  const plot = new Plot(canvas);
  if (!length) {
    plot.label("No job ran.", plot.width / 2, 100, "center");
    return () => undefined;
  }
  const hosts = new Set(bars.map(({ job }) => job.host));
  const laneOf = (job) => `${hosts.size > 1 ? job.host : "slot"} ${job.slot}`;
  const names = [...new Set(bars.map(({ job }) => laneOf(job)))].sort(collator.compare);
  const lanes = new Map(names.map((name, index) => [name, index]));
  const step = plot.height / names.length;
  const scale = plot.width / length;
  const title = pauses.length ? "elapsed time, without the dashed pauses" : "elapsed time";
  plot.bottomAxis(title, length, evenTicks(length, TIME.units), showSeconds);
  names.forEach((name, index) => {
    if (index % Math.ceil(14 / step)) return;
    plot.label(name, -6, (index + 0.5) * step, "right", MARGIN.left - 8);
  });
  const boxes = bars.map(({ job, from }) => {
    const width = job.wall * scale;
    return { job, left: from * scale, width, lane: lanes.get(laneOf(job)) };
  });
  // What was not ok goes on top, where a crowd of short jobs cannot hide it.
  boxes.sort((a, b) => (a.job.verdict !== "ok") - (b.job.verdict !== "ok"));
  const thinnest = boxes.length > plot.width * names.length ? 0.1 : 1;
  for (const { job, left, width, lane } of boxes) {
    plot.pen.fillStyle = VERDICT_COLOURS[job.verdict];
    const drawn = width > 3 ? width - 1 : Math.max(width, thinnest);
    plot.pen.fillRect(left, (lane + 0.1) * step, drawn, step * 0.8);
  }
  for (const at of pauses) {
    plot.line([[at * scale, 0], [at * scale, plot.height]], plot.ink, 2, [4, 4]);
  }
  return (event) => {
    const x = event.offsetX - MARGIN.left;
    const lane = Math.floor((event.offsetY - MARGIN.top) / step);
    const under = (box) => box.lane === lane && box.left - 1 <= x && x <= box.left + box.width + 1;
    return boxes.findLast(under)?.job;
  };
}
