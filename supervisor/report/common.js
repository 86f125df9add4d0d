// The report's data, and how its values are shown. Text only ever enters the page as text nodes.
"use strict";

const VERDICT_COLOURS = {
  ok: "#2e9e6b",
  failed: "#d6453d",
  signalled: "#a4245f",
  "cpu-limit": "#e8a317",
  "wall-limit": "#e2711d",
  "memory-limit": "#8459cf",
  "output-limit": "#3f8fd2",
  cancelled: "#8b94a3",
  "start-failed": "#8a5a3c",
  skipped: "#b9c0cb",
  lost: "#566070",
};
const OUTCOME_COLOURS = {
  solved: VERDICT_COLOURS.ok,
  wrong: VERDICT_COLOURS.failed,
  unknown: VERDICT_COLOURS.cancelled,
  timeout: VERDICT_COLOURS["cpu-limit"],
  memout: VERDICT_COLOURS["memory-limit"],
  error: VERDICT_COLOURS["start-failed"],
};
const PALETTE = ["#2f6fd6", "#e2711d", "#2e9e6b", "#a4245f", "#8459cf", "#8a5a3c", "#17a2b8"];
const MEASURES = { cpu: "CPU time", wall: "wall time", memory: "memory" };
const colourOf = (index) => PALETTE[index] ?? `hsl(${(index * 137) % 360}, 55%, 45%)`;

function readJob(run, fields, values) {
  const job = { run };
  fields.forEach((name, index) => (job[name] = values[index]));
  return job;
}

const data = JSON.parse(document.getElementById("data").textContent);
const runs = data.runs.map(({ name, fields, jobs }, index) => {
  const run = { name, index, colour: colourOf(index) };
  run.jobs = jobs.map((values) => readJob(run, fields, values));
  return run;
});
const allJobs = runs.flatMap((run) => run.jobs);
// Null unless some job's answer was read.
const { comparison } = data;
const tools = (comparison?.tools ?? []).map((row, index) => ({
  ...row,
  name: row.tool,
  colour: colourOf(index),
}));
const virtualBest = { ...tools.pop(), colour: undefined, dashes: [5, 4] };

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const optionsFor = (select, choices) =>
  select.append(...choices.map(([text, value]) => new Option(text, value)));

function keyed(colour, text) {
  const swatch = element("i");
  swatch.style.background = colour ?? "var(--faint)";
  return element("span", { className: "key" }, swatch, text);
}

const showVerdict = (verdict) => keyed(VERDICT_COLOURS[verdict], verdict);
const showOutcome = (outcome) => (outcome ? keyed(OUTCOME_COLOURS[outcome], outcome) : "");
const showCount = (count) => count.toLocaleString("en-US");

function showSeconds(seconds) {
  if (seconds >= 3600) return `${+(seconds / 3600).toFixed(2)} h`;
  if (seconds >= 120) return `${+(seconds / 60).toFixed(1)} min`;
  if (seconds >= 1 || seconds === 0) return `${+seconds.toFixed(2)} s`;
  return `${+(seconds * 1000).toFixed(1)} ms`;
}

function showBytes(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${+(bytes / 1024 ** power).toFixed(1)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

function verdictsAmong(jobs) {
  const present = new Set(jobs.map((job) => job.verdict));
  return data.verdicts.filter((verdict) => present.has(verdict));
}

function showDetails(jobs, title = jobs[0].id) {
  const dialog = document.querySelector("dialog");
  const block = (title, text) => [element("h3", {}, title), element("pre", {}, text)];
  const parts = jobs.flatMap((job) => {
    const facts = [job.cause, `run ${job.run.name}`, `attempts: ${job.attempts}`];
    const read = Object.entries({ answer: job.answer, expected: job.expected, ...job.extracted });
    facts.unshift(...read.map(([name, value]) => value && `${name}: ${value}`));
    const tool = element("b", {}, `${job.tool} `);
    const lead = job.outcome ? [tool, showOutcome(job.outcome), " · "] : [];
    if (job.start !== null) {
      const when = new Date(job.start * 1000).toLocaleString();
      facts.push(`started ${when} in slot ${job.slot} on ${job.host}`);
    }
    const known = facts.filter(Boolean).join(" · ");
    const [stdout, stderr] = job.output ?? [];
    return [
      element("p", {}, ...lead, showVerdict(job.verdict), ` · ${known}`),
      ...block("command", job.command),
      ...(stdout ? block("stdout", stdout) : []),
      ...(stderr ? block("stderr", stderr) : []),
      job.output ? "" : element("p", {}, "Its output is not in this page; jobsup logs prints it."),
    ];
  });
  dialog.querySelector("div").replaceChildren(element("h2", {}, title), ...parts);
  dialog.showModal();
}
