// The cactus plot, the scatter plot and the timeline.
// Those that can be clicked return a function that finds { title, open } at a point.

// A longer idle spell, such as the one before a resume, is drawn as a dashed line.
const LONGEST_PAUSE_SECONDS = 60;

// Round values from 0 to `top`, in the largest of `units` that suits.
function evenTicks(top, units = [1]) {
  const unit = units.findLast((each) => top >= 3 * each) ?? units[0];
  const decade = unit * 10 ** Math.floor(Math.log10(top / unit / 6));
  const step = decade * [1, 2, 5, 10].find((factor) => top / (decade * factor) <= 6.001);
  return Array.from({ length: Math.floor(top / step) + 1 }, (_, index) => index * step);
}

const showPower = (seconds) => (seconds < 1 ? showSeconds(seconds) : `${showCount(seconds)} s`);
const TIME = { show: showSeconds, showPower, units: [1, 60, 3600], least: 0.001, base: 10 };
const MEMORY = { show: showBytes, units: [1, 2 ** 10, 2 ** 20, 2 ** 30], least: 2 ** 20, base: 2 };

const ticksAt = (values, share, show) => values.map((value) => [share(value), show(value)]);

// Whole powers of the base, from below `lowest` to above `highest`.
function logScale(lowest, highest, { least, base, show, showPower = show }, room = 1) {
  const power = (value) => Math.log(Math.max(least, value)) / Math.log(base);
  const low = Math.floor(power(lowest) + 1e-9);
  const high = Math.max(low + 1, Math.ceil(power(highest) - 1e-9));
  const share = (value) => (room * (power(value) - low)) / (high - low);
  const powers = Array.from({ length: high - low + 1 }, (_, index) => base ** (low + index));
  return { share, powers, ticks: ticksAt(powers, share, showPower) };
}

function evenScale(highest, { units, show }) {
  const share = (value) => value / highest;
  return { share, ticks: ticksAt(evenTicks(highest, units), share, show) };
}

// A curve is { name, colour?, dashes?, values }.
function drawCactus(plot, curves, { measure, logarithmic, counted }) {
  const kind = measure === "memory" ? MEMORY : TIME;
  const sorted = curves.map(({ values }) => Float64Array.from(values).sort());
  const filled = sorted.filter((values) => values.length);
  if (!filled.length) return void plot.label(`No ${counted}.`, plot.width / 2, 100, "center");
  const most = Math.max(...filled.map((values) => values.length));
  const highest = Math.max(kind.least, ...filled.map((values) => values.at(-1)));
  const lowest = Math.min(...filled.map((values) => values[0]));
  const { share, ticks } = logarithmic ? logScale(lowest, highest, kind) : evenScale(highest, kind);
  plot.leftAxis(MEASURES[measure], ticks);
  const counts = evenTicks(most).filter(Number.isInteger);
  plot.bottomAxis(counted, ticksAt(counts, (count) => count / most, showCount));
  curves.forEach(({ colour = plot.ink, dashes }, index) => {
    const points = Array.from(sorted[index], (value, rank) => [
      ((rank + 1) / most) * plot.width,
      (1 - share(value)) * plot.height,
    ]);
    plot.line(points, colour, 2, dashes);
    if (most <= 100) plot.dots(points, colour, dashes ? 3 : 5);
  });
  plot.legend(curves);
}

// What a tool did not solve is on the far edge of its axis. Only those points have a tool's
// colour, since one instance's times do not show which is faster. `ratio` is of `up` over `across`.
function drawScatter(plot, across, up, ratio) {
  const times = [...across.seconds, ...up.seconds].filter((seconds) => seconds !== null);
  if (!times.length) return void plot.label("Neither solved any.", plot.width / 2, 100, "center");
  const [lowest, highest] = [Math.min, Math.max].map((pick) => times.reduce((a, b) => pick(a, b)));
  const { share, powers, ticks } = logScale(lowest, highest, TIME, 0.84);
  const EDGE = 0.98;
  const place = (seconds) => (seconds === null ? EDGE : share(seconds));
  const at = (x, y) => [place(x) * plot.width, (1 - place(y)) * plot.height];
  ticks.push([EDGE, "unsolved"]);
  plot.bottomAxis(`${MEASURES[comparison.measure]} of ${across.name}`, ticks);
  plot.leftAxis(`${MEASURES[comparison.measure]} of ${up.name}`, ticks);
  const [first, last] = [powers[0], powers.at(-1)];
  plot.line([at(first, first), at(last, last)], plot.ink);
  plot.line([at(first, first * 10), at(last / 10, last)], plot.ink, 1, [2, 4]);
  plot.line([at(first * 10, first), at(last, last / 10)], plot.ink, 1, [2, 4]);
  const points = across.seconds.map((x, index) => at(x, up.seconds[index]));
  const [size, opacity] = points.length > 500 ? [3, 0.35] : [6, 0.85];
  const solvers = points.map((_, index) => onlySolver(index, across, up));
  for (const tool of [undefined, across, up]) {
    const own = points.filter((_, index) => solvers[index] === tool);
    plot.dots(own, tool?.colour ?? OUTCOME_COLOURS.unknown, size, opacity);
  }
  for (const bound of ratio?.low ? [ratio.low, ratio.high] : []) {
    const [from, to] = [Math.max(first, first / bound), Math.min(last, last / bound)];
    if (from < to) plot.line([at(from, from * bound), at(to, to * bound)], OUTCOME_COLOURS.solved);
  }
  return (x, y) => {
    const distance = (index) => Math.hypot(points[index][0] - x, points[index][1] - y);
    const nearer = (best, _, other) => (distance(other) < distance(best) ? other : best);
    const index = points.reduce(nearer, 0);
    const title = comparison.instances[index];
    if (distance(index) <= 6) return { title, open: () => showInstance(title) };
  };
}

function onlySolver(index, one, other) {
  const solvers = [one, other].filter((tool) => tool.seconds[index] !== null);
  return solvers.length === 1 ? solvers[0] : undefined;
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

function drawTimeline(plot, { bars, pauses, length }) {
  if (!length) return void plot.label("No job ran.", plot.width / 2, 100, "center");
  const hosts = new Set(bars.map(({ job }) => job.host));
  const laneOf = (job) => `${hosts.size > 1 ? job.host : "slot"} ${job.slot}`;
  const names = [...new Set(bars.map(({ job }) => laneOf(job)))].sort(collator.compare);
  const lanes = new Map(names.map((name, index) => [name, index]));
  const step = plot.height / names.length;
  const scale = plot.width / length;
  const title = pauses.length ? "elapsed time, without the dashed pauses" : "elapsed time";
  plot.bottomAxis(title, evenScale(length, TIME).ticks);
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
  return (x, y) => {
    const lane = Math.floor(y / step);
    const under = (box) => box.lane === lane && box.left - 1 <= x && x <= box.left + box.width + 1;
    const job = boxes.findLast(under)?.job;
    const title = job && `${job.id}: ${job.verdict}, ${showSeconds(job.wall)}`;
    return job && { title, open: () => showDetails([job]) };
  };
}
