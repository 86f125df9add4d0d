// The sections of the page.

const sum = (jobs, measure) => jobs.reduce((total, job) => total + job[measure], 0);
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

// It has a curve for each tool, or without a comparison for each run.
function setUpCactus(section) {
  const sources = comparison ? [...tools, virtualBest] : runs;
  const counted = comparison ? "instances solved" : "jobs that ended ok";
  section.querySelector(".legend").append(...sources.map((each) => keyed(each.colour, each.name)));
  present(section, (plot) => {
    const measure = comparison?.measure ?? section.querySelector("select").value;
    const logarithmic = section.querySelector("input").checked;
    const solved = (tool) => tool.seconds.filter((seconds) => seconds !== null);
    const ok = (run) => run.jobs.filter((job) => job.verdict === "ok").map((job) => job[measure]);
    const curves = sources.map((each) => ({ ...each, values: comparison ? solved(each) : ok(each) }));
    drawCactus(plot, curves, { measure, logarithmic, counted });
  });
}

function setUpTimeline(section) {
  const choice = section.querySelector("select");
  optionsFor(choice, runs.map((run) => [run.name, run.index]));
  choice.hidden = runs.length < 2;
  present(section, (plot) => {
    const { layout } = runs[choice.value];
    const verdicts = verdictsAmong(layout.bars.map((bar) => bar.job));
    section.querySelector(".legend").replaceChildren(...verdicts.map(showVerdict));
    return drawTimeline(plot, layout);
  });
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
  const text = (title, name) => ({ title, value: (job) => job[name] ?? "" });
  const names = [text("Id", "id")];
  if (runs.length > 1) names.push({ title: "Run", value: (job) => job.run.name });
  const answered = [
    text("Instance", "instance"),
    text("Tool", "tool"),
    { ...text("Outcome", "outcome"), show: showOutcome },
    text("Answer", "answer"),
  ];
  const extracted = new Set(allJobs.flatMap((job) => Object.keys(job.extracted ?? {})));
  const columns = [
    ...(comparison ? answered : names),
    { title: "Verdict", value: (job) => job.verdict, show: showVerdict },
    numeric("CPU", (job) => job.cpu, showSeconds),
    numeric("Wall", (job) => job.wall, showSeconds),
    numeric("Memory", (job) => job.memory, showBytes),
    ...[...extracted].map((title) => ({ title, value: (job) => job.extracted?.[title] ?? "" })),
    { title: "Command", value: (job) => job.command, className: "code" },
  ];
  const table = new SortableTable(section, columns, [...allJobs], (job) => showDetails([job]));
  const choices = [...section.querySelectorAll("select")];
  const valueIn = (job, { name }) => (name === "run" ? job.run.name : job[name]);
  for (const choice of choices) {
    const values = [...new Set(allJobs.map((job) => valueIn(job, choice)))].filter(Boolean);
    optionsFor(choice, values.sort(collator.compare).map((each) => [each, each]));
    choice.hidden = choice.name === "run" && runs.length < 2;
  }
  section.querySelector("header").oninput = () => {
    const wanted = section.querySelector("input").value.toLowerCase();
    const chosen = choices.filter((choice) => choice.value).map((choice) => [choice, choice.value]);
    table.filter(
      (job) =>
        chosen.every(([choice, value]) => valueIn(job, choice) === value) &&
        (job.id.toLowerCase().includes(wanted) || job.command.toLowerCase().includes(wanted)),
    );
  };
}

const SECTIONS = {
  findings: setUpFindings,
  scores: setUpScores,
  pairs: setUpPairs,
  folders: setUpFolders,
  instances: setUpInstances,
  summary: setUpSummary,
  cactus: setUpCactus,
  scatter: setUpScatter,
  timeline: setUpTimeline,
  changes: setUpChanges,
  jobs: setUpJobs,
};
for (const section of document.querySelectorAll("section")) SECTIONS[section.id]?.(section);
