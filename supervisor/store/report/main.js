// The sections of the page.

const allJobs = runs.flatMap((run) => run.jobs);
const sum = (jobs, measure) => jobs.reduce((total, job) => total + job[measure], 0);
const numeric = (title, value, show = showCount) => ({ title, value, show, className: "number" });
const optionsFor = (select, choices) =>
  select.append(...choices.map(([text, value]) => new Option(text, value)));
for (const run of runs) run.layout = layOut(run);

function setUpSummary(section) {
  const count = (verdict) => (run) => run.jobs.filter((job) => job.verdict === verdict).length;
  const peak = (run) => run.jobs.reduce((most, job) => Math.max(most, job.memory), 0);
  const columns = [
    { title: "Run", value: (run) => run.name, show: (name, run) => keyed(run.colour, name) },
    numeric("Jobs", (run) => run.jobs.length),
    ...verdictsAmong(allJobs).map((verdict) => numeric(showVerdict(verdict), count(verdict))),
    numeric("CPU time", (run) => sum(run.jobs, "cpu"), showSeconds),
    numeric("Elapsed", (run) => run.layout.length, showSeconds),
    numeric("Peak memory", peak, showBytes),
  ];
  new SortableTable(section, columns, [...runs]);
}

function setUpCactus(section) {
  const [canvas, measure, log] = ["canvas", "select", "input"].map((s) => section.querySelector(s));
  const draw = () => drawCactus(canvas, measure.value, log.checked);
  section.querySelector(".legend").append(...runs.map((run) => keyed(run.colour, run.name)));
  section.addEventListener("change", draw);
  new ResizeObserver(draw).observe(canvas);
  draw();
}

function setUpTimeline(section) {
  const [canvas, choice] = ["canvas", "select"].map((s) => section.querySelector(s));
  optionsFor(choice, runs.map((run) => [run.name, run.index]));
  choice.hidden = runs.length < 2;
  let jobAt;
  const draw = () => {
    const { layout } = runs[choice.value];
    jobAt = drawTimeline(canvas, layout);
    const verdicts = verdictsAmong(layout.bars.map((bar) => bar.job));
    section.querySelector(".legend").replaceChildren(...verdicts.map(showVerdict));
  };
  canvas.onmousemove = (event) => {
    const job = jobAt(event);
    canvas.title = job ? `${job.id}: ${job.verdict}, ${showSeconds(job.wall)}` : "";
    canvas.style.cursor = job ? "pointer" : "";
  };
  canvas.onclick = (event) => {
    const job = jobAt(event);
    if (job) showDetails([job]);
  };
  choice.onchange = draw;
  new ResizeObserver(draw).observe(canvas);
  draw();
}

function setUpChanges(section) {
  const byId = new Map();
  for (const job of allJobs) {
    if (!byId.has(job.id)) byId.set(job.id, { id: job.id, jobs: [] });
    byId.get(job.id).jobs[job.run.index] = job;
  }
  const rows = [...byId.values()];
  const present = (row) => row.jobs.filter(Boolean);
  const changed = rows.filter((row) => verdictsAmong(present(row)).length > 1);
  const partial = rows.filter((row) => present(row).length < runs.length).length;
  section.querySelector(".note").textContent =
    `${showCount(changed.length)} of ${showCount(rows.length)} jobs changed verdict.` +
    (partial ? ` Not in every run: ${showCount(partial)}.` : "");
  const columns = [
    { title: "Id", value: (row) => row.id },
    ...runs.map(({ name, index }) => ({
      title: name,
      value: (row) => row.jobs[index]?.verdict ?? "",
      show: (verdict, row) =>
        verdict
          ? element("span", {}, showVerdict(verdict), `, ${showSeconds(row.jobs[index].cpu)}`)
          : "not run",
    })),
  ];
  const table = new SortableTable(section, columns, changed, (row) => showDetails(present(row)));
  section.querySelector("input").oninput = ({ target }) => {
    const wanted = target.value.toLowerCase();
    const matches = (job) => job.id.toLowerCase().includes(wanted) || job.verdict.includes(wanted);
    table.filter((row) => row.jobs.some(matches));
  };
}

function setUpJobs(section) {
  const columns = [
    { title: "Id", value: (job) => job.id },
    ...(runs.length > 1 ? [{ title: "Run", value: (job) => job.run.name }] : []),
    { title: "Verdict", value: (job) => job.verdict, show: showVerdict },
    numeric("CPU", (job) => job.cpu, showSeconds),
    numeric("Wall", (job) => job.wall, showSeconds),
    numeric("Memory", (job) => job.memory, showBytes),
    { title: "Command", value: (job) => job.command, className: "code" },
  ];
  const table = new SortableTable(section, columns, [...allJobs], (job) => showDetails([job]));
  const [search, verdict, run] = section.querySelectorAll("input, select");
  optionsFor(verdict, verdictsAmong(allJobs).map((each) => [each, each]));
  optionsFor(run, runs.map((each) => [each.name, each.index]));
  run.hidden = runs.length < 2;
  section.querySelector("header").oninput = () => {
    const [wanted, only, within] = [search.value.toLowerCase(), verdict.value, runs[run.value]];
    table.filter(
      (job) =>
        (!only || job.verdict === only) &&
        (!within || job.run === within) &&
        (job.id.toLowerCase().includes(wanted) || job.command.toLowerCase().includes(wanted)),
    );
  };
}

setUpSummary(document.getElementById("summary"));
setUpCactus(document.getElementById("cactus"));
setUpTimeline(document.getElementById("timeline"));
if (runs.length > 1) setUpChanges(document.getElementById("changes"));
setUpJobs(document.getElementById("jobs"));
