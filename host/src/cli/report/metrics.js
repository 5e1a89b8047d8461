// The table of params and metrics, and the plots. A row and its lines have one colour, and a click on the row hides them.

const COLOURS = ["#3672d9", "#e0820f", "#12917e", "#d4333f", "#8f62c9", "#a0672d", "#d653a7", "#7d8596", "#8f9a12", "#1aa6c4"];
const DASHES = ["", "6 3", "2 3", "8 3 2 3"];

// About five round values from `low` to `high`.
function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((step) => (high - low) / step <= 6);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.min(7, Math.floor(high / step) - first + 1) }, (_, index) => +((first + index) * step).toPrecision(12));
}

function extent(lines, axis) {
  let [low, high] = [Infinity, -Infinity];
  for (const line of lines) for (const point of line.points) if (point[axis] !== null) [low, high] = [Math.min(low, point[axis]), Math.max(high, point[axis])];
  if (low > high) return [0, 1];
  const margin = low === high ? Math.abs(low) / 10 || 1 : axis * (high - low) * 0.04;
  return [low - margin, high + margin];
}

function plot({ file, x, y, lines }, trials) {
  const [WIDTH, HEIGHT, LEFT, TOP, RIGHT, BOTTOM] = [440, 260, 58, 8, 14, 38];
  const shown = lines.filter((line) => !trials[line.trial].isHidden);
  const [across, up] = [extent(shown, 0), extent(shown, 1)];
  const left = (value) => (LEFT + ((value - across[0]) / (across[1] - across[0])) * (WIDTH - LEFT - RIGHT)).toFixed(1);
  const top = (value) => (HEIGHT - BOTTOM - ((value - up[0]) / (up[1] - up[0])) * (HEIGHT - TOP - BOTTOM)).toFixed(1);
  const label = (value) => (value !== 0 && (Math.abs(value) >= 1e6 || Math.abs(value) < 1e-4) ? value.toExponential() : String(value));
  const svg = make("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${y} against ${x}` });
  for (const value of ticks(...up)) {
    svg.append(make("path", { class: "grid", d: `M${LEFT} ${top(value)}H${WIDTH - RIGHT}` }));
    svg.append(make("text", { x: LEFT - 6, y: top(value), dy: 4, "text-anchor": "end" }, label(value)));
  }
  for (const value of ticks(...across)) {
    svg.append(make("text", { x: left(value), y: HEIGHT - BOTTOM + 16, "text-anchor": "middle" }, label(value)));
  }
  svg.append(make("text", { x: (LEFT + WIDTH - RIGHT) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, shorten(x, 50)));
  for (const { trial, points } of shown) {
    const { colour, dashes, label } = trials[trial];
    // A value that is no finite number breaks the line, and has a cross at the top.
    const step = ([a, b], at) => (b === null ? "" : (points[at - 1]?.[1] ?? null) === null ? `M${left(a)} ${top(b)}h0` : `L${left(a)} ${top(b)}`);
    const style = { class: points.length === 1 ? "line dot" : "line", stroke: colour, "data-trial": trial };
    svg.append(make("path", { ...style, d: points.map(step).join(""), "stroke-dasharray": dashes }, make("title", {}, label)));
    const crosses = points.filter(([, b]) => b === null).map(([a]) => `M${left(a)} ${TOP}m-3 -3l6 6m0 -6l-6 6`).join("");
    if (crosses) svg.append(make("path", { ...style, class: "line gap", d: crosses }, make("title", {}, `${label}: not a finite number`)));
  }
  const hasGaps = shown.some((line) => line.points.some(([, b]) => b === null));
  const note = [file, shown.some((line) => line.is_thinned) && "thinned", hasGaps && "× is NaN or infinite"].filter(Boolean).join(" · ");
  return make("figure", {}, make("figcaption", {}, make("b", {}, y), make("small", {}, note)), svg);
}

// A long fraction is cut to six digits. The cell's tooltip has all.
const brief = (cell) => (cell?.is_number && /\.\d{7}/.test(cell.text) ? String(+(+cell.text).toPrecision(Math.abs(cell.text) < 1e5 ? 6 : 15)) : cell?.text);

function experiments({ trials, charts }) {
  if (!trials.length) return;
  const sets = [...new Set(trials.map((trial) => trial.set))];
  const jobs = [...new Set(trials.map((trial) => trial.job_id))];
  trials.forEach((trial, index) => {
    // Across commits, a job keeps its colour and each commit has its dashes. One job alone has a colour for each commit.
    const [shade, kind] = jobs.length > 1 ? [jobs.indexOf(trial.job_id), sets.indexOf(trial.set)] : [sets.indexOf(trial.set), 0];
    const label = sets.length > 1 ? `${trial.job_id} (${trial.set})` : trial.job_id;
    Object.assign(trial, { index, label, colour: COLOURS[shade % COLOURS.length], dashes: DASHES[(kind + sets.length * Math.floor(shade / COLOURS.length)) % DASHES.length] });
  });
  const cell = (trial, kind, name) => trial[kind].find(([known]) => known === name)?.[1];
  const group = (kind) =>
    [...new Set(trials.flatMap((trial) => trial[kind].map(([name]) => name)))].sort().map((name) => ({ name, kind, of: (trial) => cell(trial, kind, name) }));
  const own = (name, field) => ({ name, kind: "own", of: (trial) => ({ text: trial[field] }) });
  const columns = [own("job", "job_id"), ...(sets.length > 1 ? [own("from", "set")] : []), ...group("params"), ...group("metrics")];
  let [order, sign] = [null, 1];

  function compare(a, b) {
    const [one, other] = [a, b].map(order.of);
    if (!one || !other || !one.is_number !== !other.is_number) return !one - !other || !one?.is_number - !other?.is_number;
    return sign * (one.is_number ? one.text - other.text : (one.text > other.text) - (one.text < other.text));
  }

  function highlight(trial) {
    for (const line of byId("plots").querySelectorAll(".line")) line.classList.toggle("dim", !!trial && +line.dataset.trial !== trial.index);
  }

  function row(trial) {
    const hasLines = charts.some((chart) => chart.lines.some((line) => line.trial === trial.index));
    const stroke = { d: "M0 5H24", class: "line", stroke: trial.colour, "stroke-dasharray": trial.dashes };
    const swatch = hasLines && make("svg", { width: 24, height: 10 }, make("path", stroke));
    const cells = columns.map((column, at) => make("td", { class: column.kind, title: column.of(trial)?.text ?? "" }, !at && swatch, brief(column.of(trial))));
    const toggle = () => ((trial.isHidden = hasLines && !trial.isHidden), draw());
    const node = make("tr", { class: trial.isHidden ? "hidden" : false, onclick: toggle }, ...cells);
    return Object.assign(node, { onmouseenter: () => highlight(hasLines && trial), onmouseleave: () => highlight(null) });
  }

  function draw() {
    const head = (column) => {
      const sort = () => (([order, sign] = [column, order === column ? -sign : 1]), draw());
      const mark = order === column ? (sign > 0 ? " ↑" : " ↓") : "";
      return make("th", { class: column.kind }, make("button", { onclick: sort }, column.name + mark));
    };
    byId("trial-columns").replaceChildren(...columns.map(head));
    byId("trials").replaceChildren(...(order ? [...trials].sort(compare) : trials).map(row));
    byId("plots").replaceChildren(...charts.map((chart) => plot(chart, trials)));
  }

  byId("metrics").hidden = false;
  byId("metrics-note").textContent = charts.length ? "click a name to sort, and a row to hide its lines" : "click a name to sort";
  draw();
}
