// Asks the server how things stand, and shows it. Text only ever enters the page as text.

import { Plot } from "./plot.js";

const PAUSE = { running: 300, otherwise: 700, hidden: 2000 }; // Milliseconds.
const PATIENCE = 15000;
const WORDS = { pass: "Done: pass", fail: "Done: fail", inconclusive: "Done: inconclusive" };
const $ = (id) => document.getElementById(id);

// What the reader has chosen. Axes are remembered for each procedure.
const chosen = { run: location.hash.slice(1), step: "", under: "", span: null, axes: new Map() };
let chart = null;
let runKey = "";
let zooms = 0;
let wake = () => {};
let changes = 0;
const plot = new Plot($("plot"), (span) => choose({ span }));

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}

function status(state, text = state) {
  const made = element("span", "status", text);
  made.dataset.state = state;
  return made;
}

// Only when it has changed, so that a selection or an open menu is left alone.
const shown = new Map();
function fill(id, content, make = (text) => [text]) {
  if (shown.get(id) === JSON.stringify(content)) return;
  shown.set(id, JSON.stringify(content));
  $(id).replaceChildren(...make(content).filter(Boolean));
}

const each = (tag) => (texts) => texts.map((text) => element(tag, "", text));
const origin = (run) => (run.die ? `${run.chip}, die ${run.die}` : run.chip);
const kind = () => `${chart.procedure} ${chart.is_series}`;
const axes = () => (chart && chosen.axes.get(kind())) ?? {};

function choose(change) {
  Object.assign(chosen, change);
  history.replaceState(null, "", chosen.run ? `#${chosen.run}` : location.pathname);
  changes += 1;
  wake();
}

function showBanner(state, word, title, summary) {
  $("banner").dataset.state = state;
  fill("state", word);
  fill("title", title);
  fill("summary", summary);
  document.title = `${word.toUpperCase()} · ${title}`;
  const tone = encodeURIComponent(getComputedStyle($("banner")).backgroundColor);
  const dot = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1" fill="${tone}"/></svg>`;
  if (shown.get("icon") !== dot) $("icon").href = `data:image/svg+xml,${dot}`;
  shown.set("icon", dot);
}

function showRun(run) {
  showBanner(run.state, WORDS[run.state] ?? run.state, origin(run), run.summary);
  $("done").style.width = `${100 * run.share}%`;
  fill("labels", [run.simulated, run.name, run.started, run.tags], () => [
    run.simulated && element("span", "simulated", "SIMULATED"),
    ...run.tags.map((tag) => element("span", "tag", tag)),
    element("span", "quiet", `${run.name} · started ${run.started}`),
  ]);
  fill("note", run.note);
  fill("entries", run.entries, (entries) => entries.map(entryOf));
  fill("levels-are", run.levels_are);
  fill("levels", run.levels, (levels) =>
    levels.map(([pin, level]) => element("div", "", element("dt", "", pin), element("dd", "", level))),
  );
  fill("events", run.events, each("li"));
}

function entryOf(entry) {
  const button = element("button", "", element("span", "", entry.label), status(entry.status));
  button.onclick = () => choose({ step: entry.key, span: null });
  const results = entry.results.map(({ name, value, interval, limit }) =>
    element(
      "div",
      "result",
      element("span", "", name),
      element("strong", "", value),
      interval && element("span", "quiet", `95 %: ${interval}`),
      limit && status(limit[0], `limit ${limit[1]}`),
    ),
  );
  const latest = entry.of && results.length ? `Latest: ${entry.of}` : "";
  const lines = [entry.detail, latest].map((text) => element("p", "quiet", text));
  lines.push(element("p", "provisional", entry.provisional));
  return element("div", "entry", button, ...lines, ...results, element("p", "quiet", entry.message));
}

function showList({ runs, run: current, folder, skipped, unlisted }) {
  const counts = new Map();
  for (const { state } of runs) counts.set(state, (counts.get(state) ?? 0) + 1);
  if (unlisted) counts.set("older, not listed", unlisted);
  fill("folder", `In the folder ${folder}`);
  fill("tally", [...counts].map(([state, count]) => `${count} ${state}`).join(", "));
  fill("skipped", skipped, each("p"));
  $("follow").checked = !chosen.run;
  fill("runs", [runs, current?.key], () =>
    runs.map((run) => {
      const button = element("button", "", status(run.state), element("strong", "", origin(run)));
      const about = [run.started, run.simulated && "simulated", ...run.procedures, ...run.tags];
      button.append(element("span", "quiet", about.filter(Boolean).join(" · ")));
      Object.assign(button, { title: run.name, ariaCurrent: run.key === current?.key });
      button.dataset.state = run.state;
      button.onclick = () => choose({ run: run.key, step: "", span: null });
      return button;
    }),
  );
}

function offer(id, options, value) {
  fill(id, options, () => options.map(([key, text]) => new Option(text, key)));
  if ($(id).value !== value) $(id).value = value;
}

function drawChart() {
  const isLog = (key) =>
    !chart.map && !chart.words[key]?.length && (axes()[`log-${key}`] ?? chart.log.includes(key));
  const log = { x: isLog("x"), y: isLog("y") };
  const legend = plot.draw(chart, log, [runKey, chart.step, zooms]);
  fill("legend", legend, () =>
    legend.map(([text, colour]) => {
      const mark = colour && element("i", text ? "" : "scale");
      if (mark) mark.style.background = colour;
      return element("span", "", mark, text);
    }),
  );
  const columns = Object.keys(chart.units).map((name) => [name, name === "#" ? "point" : name]);
  for (const key of ["x", "y"]) {
    offer(key, columns, chart.choice[key]);
    Object.assign($(`log-${key}`), { checked: log[key], disabled: Boolean(chart.map) });
  }
  offer("colour", [["", "none"], ...columns.slice(0, -1)], chart.choice.colour);
  offer("step", [["", "follow the run"], ...chart.steps], chosen.step);
  fill("plotted", chart.title);
  const noun = chart.is_series ? "step" : "point";
  fill("count", `${chart.count.toLocaleString("en")} ${noun}${chart.count === 1 ? "" : "s"}`);
  const remarks = [
    chart.remark,
    plot.hidden && `${plot.hidden} at or below zero cannot be drawn on a log axis.`,
    $("under").value && !chart.under && !chart.map && "The other run has no such columns.",
  ];
  fill("remark", remarks.filter(Boolean).join(" "));
}

function show(answer) {
  const { run, runs } = answer;
  const parts = {
    about: run,
    bar: typeof run?.share === "number",
    chart: answer.plot,
    results: run?.entries.length,
    pins: run?.levels.length,
    happened: run?.events.length,
    list: runs.length > 1 || answer.skipped.length,
  };
  for (const id in parts) $(id).hidden = !parts[id];
  fill("warnings", run?.warnings ?? [], each("p"));
  showList(answer);
  if (!run) return showBanner("", "Waiting", answer.folder, "No run is in this folder yet.");
  showRun(run);
  if (!answer.plot) return;
  if (answer.plot.choice) {
    const [before, axesBefore] = [`${runKey} ${chart?.step}`, axes().choice];
    [chart, runKey] = [answer.plot, run.key];
    const isStale = before !== `${runKey} ${chart.step}` && chosen.span;
    if (isStale || axesBefore !== axes().choice) choose({ span: null });
  }
  const alike = runs.filter((r) => r.chip === run.chip && r.procedures.includes(chart.procedure));
  const others = alike.filter((r) => r.key !== run.key);
  const named = others.map((r) => [r.key, `${r.die ? `die ${r.die}, ` : ""}${r.name}`]);
  const under = others.some((r) => r.key === chosen.under) ? chosen.under : "";
  offer("under", [["", "none"], ...named], under);
  $("under").disabled = !others.length || Boolean(chart.map);
  if (answer.plot.choice) drawChart();
}

async function ask() {
  const { run, step, under, span } = chosen;
  const query = { run, step, under, have: chart?.version ?? "", ...axes().choice };
  if (span) [query.from, query.to] = span;
  const options = { signal: AbortSignal.timeout(PATIENCE) };
  try {
    return await (await fetch(`state?${new URLSearchParams(query)}`, options)).json();
  } catch {
    return { error: "synbench watch does not answer. That says nothing of the run itself." };
  }
}

for (const key of ["x", "y", "colour"]) {
  $(key).onchange = () => {
    chosen.axes.set(kind(), { choice: { ...chart.choice, [key]: $(key).value } });
    choose({ span: null });
  };
}
for (const id of ["log-x", "log-y"]) {
  $(id).onchange = () => {
    chosen.axes.set(kind(), { ...axes(), [id]: $(id).checked });
    $("whole").onclick();
  };
}
$("whole").onclick = () => {
  zooms += 1;
  drawChart();
  choose({ span: null });
};
$("step").onchange = () => choose({ step: $("step").value, span: null });
$("under").onchange = () => choose({ under: $("under").value });
$("follow").onchange = () => choose({ run: $("follow").checked ? "" : runKey, step: "" });
document.onvisibilitychange = () => wake();

Bokeh.set_log_level("warn");
for (;;) {
  const asked = changes;
  const answer = await ask();
  if (asked !== changes) continue;
  document.body.classList.toggle("stale", Boolean(answer.error));
  try {
    if (answer.error) showBanner("", "No news", $("title").textContent, answer.error);
    else show(answer);
  } catch (error) {
    console.error(error); // A plot that fails must not freeze the banner.
  }
  if (asked !== changes) continue;
  const pause = PAUSE[document.hidden ? "hidden" : answer.run?.state] ?? PAUSE.otherwise;
  await new Promise((resume) => setTimeout((wake = resume), pause));
}
