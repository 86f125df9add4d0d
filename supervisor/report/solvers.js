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
  ];
  new SortableTable(section, columns, [...tools, virtualBest]);
}

function setUpSolvedCactus(section) {
  const solved = (tool) => tool.seconds.filter((seconds) => seconds !== null);
  const curves = [...tools, virtualBest].map((tool) => ({ ...tool, values: solved(tool) }));
  section.querySelector(".legend").append(...curves.map((each) => keyed(each.colour, each.name)));
  present(section, (plot) => {
    const logarithmic = section.querySelector("input").checked;
    const { measure } = comparison;
    drawCactus(plot, curves, { measure, logarithmic, counted: "instances solved" });
  });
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
    const isOfPair = ({ a, b }) => [a, b].every((name) => pair.some((tool) => tool.name === name));
    const notes = [comparison.pairs.find(isOfPair)?.text ?? "", "dotted: a factor of 10"];
    const spans = notes.map((text) => element("span", {}, text));
    section.querySelector(".legend").replaceChildren(...pair.map(key), ...spans);
    return drawScatter(plot, ...pair);
  });
}
