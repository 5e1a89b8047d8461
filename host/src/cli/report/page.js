// The header, the table and the chosen job. The address holds the view, as in `#search=fit&job=fit-a`.

const ROWS_AT_ONCE = 100;
const MOST_CHIPS = 12;
const OUTCOMES = { failed: "failed", ran: "ran", restored: "restored", touched: "touched", cancelled: "cancelled", fresh: "not run" };

const { name, run, jobs, critical: criticalPlaces, experiments: measured } = JSON.parse(byId("data").textContent);
jobs.forEach((job, index) => {
  const last = job.steps.at(-1)?.[0];
  const time = job.steps.reduce((sum, [step]) => sum + step.duration_us, 0);
  Object.assign(job, { index, time, outcome: last?.outcome ?? "fresh", why: last?.why ?? "", error: last?.error });
  Object.assign(job, { followers: [], isCritical: false });
  job.text = [job.id, job.why, job.error, job.log, ...job.outputs].join("\n").toLowerCase();
  job.deps.forEach((dep) => jobs[dep].followers.push(job));
});
const critical = criticalPlaces.map((place) => Object.assign(jobs[place], { isCritical: true }));

const urgency = (job) => Object.keys(OUTCOMES).indexOf(job.outcome);
const ORDERS = {
  Job: (a, b) => a.index - b.index,
  Outcome: (a, b) => urgency(a) - urgency(b) || b.time - a.time,
  Time: (a, b) => b.time - a.time,
  Why: (a, b) => !a.why - !b.why || (a.why > b.why) - (a.why < b.why),
};

const address = new URLSearchParams(location.hash.slice(1));
const view = {
  search: address.get("search") ?? "",
  outcome: address.get("outcome"),
  rule: address.get("rule"),
  job: jobs.find((job) => job.id === address.get("job")),
  order: "Outcome",
  limit: ROWS_AT_ONCE,
  set(changes) {
    Object.assign(view, changes);
    const kept = Object.entries({ search: view.search, outcome: view.outcome, rule: view.rule, job: view.job?.id });
    location.replace(`#${new URLSearchParams(kept.filter(([, value]) => value))}`);
    render();
  },
  choose: (job) => view.set({ job }),
  toggle: (filter, value) => view.set({ [filter]: view[filter] === value ? null : value, limit: ROWS_AT_ONCE }),
};

const badge = (job) => make("span", { class: `badge ${job.outcome}` }, OUTCOMES[job.outcome]);
const chip = (job) => make("button", { class: "chip", onclick: () => view.choose(job) }, job.id);
const andMore = (all) => all.length > MOST_CHIPS && make("span", { class: "quiet" }, `and ${number(all.length - MOST_CHIPS)} more`);

function renderHeader() {
  const isBroken = run.failed > 0 || run.error;
  const [tone, verdict] = isBroken ? ["failed", "failed"] : run.cancelled ? ["cancelled", "stopped"] : ["restored", "succeeded"];
  document.title = `${name}: ox report`;
  byId("name").textContent = name;
  byId("verdict").replaceWith(make("span", { class: `badge ${tone}` }, verdict));
  const started = new Date(run.started * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const facts = [shorten(["ox run", ...run.targets].join(" "), 120), started, `run ${run.run_id}`, run.note, run.error];
  byId("about").textContent = facts.filter(Boolean).join(" · ");

  const figure = (value, label) => make("div", { class: "tile" }, make("b", {}, value), make("span", {}, label));
  const tiles = byId("tiles");
  tiles.append(figure(duration(run.duration_ms * 1000), "from start to end"));
  for (const outcome of ["ran", "restored", "touched", "fresh", "failed", "cancelled"]) {
    const total = jobs.filter((job) => job.outcome === outcome).length;
    if (total || !["touched", "cancelled"].includes(outcome)) {
      const attributes = { class: `tile ${outcome}`, value: outcome, disabled: !total, onclick: () => view.toggle("outcome", outcome) };
      tiles.append(make("button", attributes, make("b", {}, number(total)), make("span", {}, OUTCOMES[outcome])));
    }
  }
  if (run.saved_ms) tiles.append(figure(duration(run.saved_ms * 1000), "saved by restoring"));

  if (critical.length) {
    const total = duration(critical.reduce((sum, job) => sum + job.time, 0));
    const chain = critical.slice(0, MOST_CHIPS).flatMap((job) => ["→", chip(job)]).slice(1);
    byId("critical").append(make("b", {}, `Critical path, ${total}`), ...chain, andMore(critical) || "");
  }
  for (const order of Object.keys(ORDERS)) {
    byId("columns").append(make("th", {}, make("button", { onclick: () => view.set({ order }) }, order)));
  }
}

function renderTable(matching) {
  const row = (job) =>
    make("tr", { class: job === view.job && "chosen", onclick: () => view.choose(job) },
      make("td", { title: job.id }, make("button", {}, job.id)),
      make("td", {}, badge(job)),
      make("td", {}, job.time > 0 && duration(job.time)),
      make("td", {}, job.error ?? job.why));
  byId("rows").replaceChildren(...matching.slice(0, view.limit).map(row));
  byId("more").hidden = matching.length <= view.limit;
  const total = matching.length < jobs.length ? `${number(matching.length)} of ${number(jobs.length)} match` : number(jobs.length);
  byId("jobs-note").textContent = total + (view.rule ? ` · rule ${view.rule}` : "");
  for (const column of byId("columns").children) {
    column.ariaSort = column.textContent === view.order ? "other" : null;
  }
}

function renderDetail(job) {
  if (!job) return byId("detail").replaceChildren(make("p", { class: "quiet" }, "No job matches."));
  const part = (title, ...content) => (content.some(Boolean) ? [make("h3", {}, title), ...content.filter(Boolean)] : []);
  const text = (words, style = false) => words && make("p", { class: style }, words);
  const chips = (all) => all.length > 0 && make("div", { class: "chips" }, ...all.slice(0, MOST_CHIPS).map(chip), andMore(all));
  const attempts = job.steps.length > 1 ? ` in ${job.steps.length} attempts` : "";
  const time = job.time > 0 && `${duration(job.time)}${attempts}${job.isCritical ? ", on the critical path" : ""}`;
  byId("detail").replaceChildren(
    make("h2", {}, job.id, badge(job)),
    ...part("Error", text(job.error, "error")),
    ...part("Why", text(job.why || (job.steps.length ? "" : "It was up to date."))),
    ...part("Time", text(time)),
    ...part("Outputs", ...job.outputs.map((path) => text(path, "path"))),
    ...part("Needs", chips(job.deps.map((dep) => jobs[dep]))),
    ...part("Needed by", chips(job.followers)),
    ...part("Log", job.is_log_cut && text(job.log ? "Only its end was kept." : "There was no room to keep it.", "quiet"), job.log && make("pre", {}, job.log)),
  );
}

function render() {
  const words = view.search.toLowerCase().split(/\s+/);
  for (const job of jobs) {
    const isInFilters = (view.outcome ?? job.outcome) === job.outcome && (view.rule ?? job.rule) === job.rule;
    job.matches = isInFilters && words.every((word) => job.text.includes(word));
  }
  const matching = jobs.filter((job) => job.matches).sort(ORDERS[view.order]);
  renderTable(matching);
  renderDetail(view.job ?? matching[0]);
  byId("tiles").querySelectorAll("button").forEach((tile) => (tile.ariaPressed = tile.value === view.outcome));
  charts.forEach((redraw) => redraw());
}

renderHeader();
experiments(measured);
const charts = [timeline(jobs, view), graph(jobs, critical, view)];
byId("search").value = view.search;
byId("search").oninput = (event) => view.set({ search: event.target.value, job: undefined, limit: ROWS_AT_ONCE });
byId("more").onclick = () => view.set({ limit: view.limit + 5 * ROWS_AT_ONCE });
render();
