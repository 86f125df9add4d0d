// The sections that compare solvers. Their scores come ready made, as `jobsup compare` gives them.

function showInstance(instance) {
  showDetails(allJobs.filter((job) => job.instance === instance), instance);
}

function setUpFindings(section) {
  const disagreements = comparison.disagreements.map(({ instance, answers }) => ({
    instance,
    kind: "disagreement",
    text: Object.entries(answers).map(([said, by]) => `${said} from ${by.join(", ")}`).join("; "),
  }));
  const wrong = comparison.wrong.map((each) => ({ ...each, kind: "wrong answer" }));
  const flagged = (kind) => keyed(OUTCOME_COLOURS.wrong, kind);
  const columns = [
    { title: "Instance", value: (row) => row.instance },
    { title: "Finding", value: (row) => row.kind, show: flagged },
    { title: "Answers", value: (row) => row.text, className: "long" },
  ];
  const open = (row) => showInstance(row.instance);
  new SortableTable(section, columns, [...disagreements, ...wrong], open, 5);
}

function setUpScores(section) {
  const figure = (name, show) =>
    numeric(name, (row) => row[name] ?? Infinity, (n) => (n < Infinity ? show(n) : "-"));
  const cents = { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  const repeated = tools.some((row) => row.spread !== null);
  const columns = [
    { title: "tool", value: (row) => row.name, show: (_, row) => keyed(row.colour, row.name) },
    ...[...Object.keys(OUTCOME_COLOURS), "unique"].map((name) => figure(name, showCount)),
    figure("par2", (seconds) => seconds.toLocaleString("en-US", cents)),
    ...(repeated ? [figure("spread", (share) => `${(100 * share).toFixed(1)}%`)] : []),
    numeric("memory", (row) => row.peak_memory_bytes, showBytes),
  ];
  new SortableTable(section, columns, [...tools, virtualBest]);
}

// The comparison of two tools' times, as the first's over the second's.
function pairOf(one, other) {
  const among = (a, b) => comparison.pairs.find((pair) => pair.a === a.name && pair.b === b.name);
  const inverse = (pair) =>
    pair && { ...pair, ratio: 1 / pair.ratio, low: pair.high && 1 / pair.high, high: 1 / pair.low };
  return among(one, other) ?? inverse(among(other, one));
}

function setUpPairs(section) {
  const named = (name) => keyed(tools.find((tool) => tool.name === name).colour, name);
  const finding = ({ a, b, ratio, low, clear }) => {
    if (low === null) return "too few samples";
    return clear ? `${ratio < 1 ? a : b} is faster` : "no clear difference";
  };
  const interval = (low, { high }) => (low ? `${low.toFixed(3)} to ${high.toFixed(3)}` : "-");
  const columns = [
    ...["a", "b"].map((title) => ({ title, value: (pair) => pair[title], show: named })),
    { title: "finding", value: finding },
    numeric("a's time / b's", (pair) => pair.ratio ?? 0, (ratio) => (ratio ? ratio.toFixed(3) : "-")),
    numeric("95% interval", (pair) => pair.low ?? 0, interval),
    numeric("samples", (pair) => pair.samples, (count, { over }) => `${over}: ${showCount(count)}`),
  ];
  new SortableTable(section, columns, [...comparison.pairs], undefined, 10);
}

function setUpFolders(section) {
  section.hidden = comparison.folders.length < 2;
  const scoreIn = (row, tool) => row.scores.find(([name]) => name === tool.name);
  const show = (tool) => (_, row) => {
    const [, solved, wrong, par2] = scoreIn(row, tool);
    const text = `${showCount(solved)} (${par2?.toFixed(2) ?? "-"})`;
    return wrong ? keyed(OUTCOME_COLOURS.wrong, `${showCount(wrong)} wrong, ${text}`) : text;
  };
  const columns = [
    { title: "Folder", value: (row) => row.folder },
    numeric("Instances", (row) => row.instances),
    ...tools.map((tool) => numeric(tool.name, (row) => scoreIn(row, tool)[1], show(tool))),
  ];
  new SortableTable(section, columns, [...comparison.folders], undefined, 15);
}

// A row is the index of an instance.
function setUpInstances(section) {
  const name = (index) => comparison.instances[index];
  const time = (tool) => (index) => tool.seconds[index] ?? Number.MAX_VALUE;
  const show = (tool) => (seconds, index) =>
    tool.seconds[index] === null ? showOutcome(tool.outcomes[index]) : showSeconds(seconds);
  const columns = [
    { title: "Instance", value: name, className: "long" },
    ...tools.map((tool) => numeric(tool.name, time(tool), show(tool))),
  ];
  const rows = [...comparison.instances.keys()];
  const table = new SortableTable(section, columns, rows, (row) => showInstance(name(row)), 25);
  const [differing, search] = section.querySelectorAll("input");
  const differ = (index) => tools.some((tool) => tool.outcomes[index] !== tools[0].outcomes[index]);
  section.querySelector("header").oninput = () => {
    const wanted = search.value.toLowerCase();
    table.filter((i) => name(i).toLowerCase().includes(wanted) && (!differing.checked || differ(i)));
  };
}

function setUpScatter(section) {
  const choices = [...section.querySelectorAll("select")];
  choices.forEach((choice, place) => {
    optionsFor(choice, tools.map((tool, index) => [tool.name, index]));
    choice.value = place;
  });
  present(section, (plot) => {
    const pair = choices.map((choice) => tools[choice.value]);
    const alone = (tool) => tool.seconds.filter((_, index) => onlySolver(index, ...pair) === tool);
    const key = (tool) => keyed(tool.colour, `only ${tool.name} solves ${showCount(alone(tool).length)}`);
    const compared = pairOf(pair[1], pair[0]);
    const lines = `dotted: a factor of 10${compared?.low ? "; green: the 95% interval" : ""}`;
    const notes = [compared?.text ?? "", lines].map((text) => element("span", {}, text));
    section.querySelector(".legend").replaceChildren(...pair.map(key), ...notes);
    return drawScatter(plot, ...pair, compared);
  });
}
