// The report's explorer. explorer.py packs the numbers, and Bokeh draws them. Labels are only ever set as text.
(function () {
  "use strict";
  const TOTAL = "total", BOTH = "both", INK = "#222222";
  const COLOURS = {female: "#D55E00", male: "#0072B2", total: "#0072B2"};
  const root = document.getElementById("explorer");
  const frame = root.querySelector(".frame"), pointer = root.querySelector(".pointer");
  const {bounds, cubes} = JSON.parse(document.getElementById("explorer-data").textContent);
  const field = Object.fromEntries([...root.querySelectorAll("[name]")].map((item) => [item.name, item]));
  const levels = bounds.filter((name) => name.startsWith("lower_")).map((name) => name.slice("lower_".length));
  const distinct = (values) => [...new Set(values)];
  const capital = (text) => text[0].toUpperCase() + text.slice(1);
  const ageLabel = (cube, age) => cube.age_labels[age] ?? age;
  const literal = (text) => new (Bokeh.Models.PlainText ?? Bokeh.require("models/text/plain_text").PlainText)({text});
  let shown, view, drawing = Promise.resolve();

  Bokeh.logger.set_level("warn");

  // Numbers

  function valueAt(cube, part, place, width, offset) {
    part.numbers ??= new Float32Array(Uint8Array.from(atob(part.values), (letter) => letter.charCodeAt(0)).buffer);
    const cell = ["region", "sex", "age"].reduce((at, axis) => at * cube[axis].length + cube[axis].indexOf(place[axis]), 0);
    return part.numbers[(cell * part.time.length + part.time.indexOf(place.time)) * width + offset];
  }

  // A row for each period, or each age, of what was observed or of the forecast.
  function rowsOf(cube, part, sex, byAge) {
    const fixed = {region: field.region.value, sex, age: field.age.value};
    const time = part.time.includes(field.time.value) ? field.time.value : part.time.at(-1);
    const places = byAge
      ? cube.age.filter((age) => time !== undefined && age !== TOTAL).map((age) => ({...fixed, time, age, x: Number(age)}))
      : part.time.map((time, at) => ({...fixed, time, x: part.x[at]}));
    const names = part === cube.past ? ["observed"] : bounds;
    for (const place of places) names.forEach((name, at) => (place[name] = valueAt(cube, part, place, names.length, at)));
    return places.filter((place) => Number.isFinite(place[names[0]]));
  }

  // With digits enough to tell a bound from its median.
  function written(value, width) {
    const needed = value && width > 0 ? Math.ceil(Math.log10(Math.abs(value) / width)) + 2 : Math.abs(value) < 1000 ? 4 : 7;
    return value.toLocaleString("en", {maximumSignificantDigits: Math.min(Math.max(needed, 3), 7)});
  }

  function tick(value, ticks) {
    const largest = Math.max(...ticks.map(Math.abs));
    const [scale, unit] = largest >= 1e9 ? [1e9, " bn"] : largest >= 1e6 ? [1e6, " m"] : [1, ""];
    return value ? (value / scale).toLocaleString("en", {maximumSignificantDigits: 7}) + unit : "0";
  }

  function reading(row) {
    const place = [row.time, row.sex !== TOTAL && row.sex, row.age !== TOTAL && `age ${ageLabel(shown.cube, row.age)}`].filter(Boolean).join(", ");
    if ("observed" in row) return `${place}\n${shown.cube.past_name}: ${written(row.observed)}`;
    const width = row[`upper_${levels[0]}`] - row[`lower_${levels[0]}`];
    const range = (level) => `${level}%: ${written(row[`lower_${level}`], width)} to ${written(row[`upper_${level}`], width)}`;
    return [place, `Median: ${written(row.median, width)}`, ...levels.map(range)].join("\n");
  }

  // Choices

  // Keeps the reader's choice where it is still on offer. A list of one is not shown.
  function offer(name, values, label = String, preferred = values[0]) {
    const select = field[name], kept = values.includes(select.value) ? select.value : preferred;
    if (values.length !== select.length || values.some((value, at) => select.options[at].text !== label(value))) {
      select.replaceChildren(...values.map((value) => new Option(label(value), value)));
    }
    select.value = kept;
    select.parentElement.hidden = values.length < 2;
  }

  function chosenCube() {
    offer("variable", distinct(cubes.map((cube) => cube.name)), (name) => cubes.find((cube) => cube.name === name).title);
    const own = cubes.filter((cube) => cube.name === field.variable.value);
    offer("region", own.flatMap((cube) => cube.region), (region) => (region === TOTAL ? "All regions" : region));
    const cube = own.find((cube) => cube.region.includes(field.region.value));
    const sexes = cube.sex.filter((sex) => sex !== TOTAL), ages = cube.age.filter((age) => age !== TOTAL);
    const sexLabel = (sex) => ({total: "Together", both: "Each sex"})[sex] ?? capital(sex);
    offer("sex", [...cube.sex.filter((sex) => sex === TOTAL), ...(sexes.length > 1 ? [BOTH] : []), ...sexes], sexLabel);
    const views = ages.length < 2 ? ["time"] : cube.ahead.time.length < 2 ? ["age"] : ["time", "age"];
    offer("along", views, (along) => (along === "time" ? "Over time" : "By age"), cube.summed_up ? views[0] : views.at(-1));
    offer("age", cube.age, (age) => (age === TOTAL ? "All ages" : ageLabel(cube, age)));
    offer("time", cube.ahead.time, String, cube.ahead.time.at(-1));
    field[field.along.value].parentElement.hidden = true;
    return cube;
  }

  // The figure

  // Bokeh's own tooltips do not answer to a finger, and run off a narrow screen.
  function point(event) {
    if (root.ariaBusy === "true") return;
    const scale = view.frame.x_scale, box = frame.getBoundingClientRect(), x = scale.invert(event.clientX - box.left);
    const nearest = shown.rows.reduce((best, row) => (Math.abs(row.x - x) < Math.abs(best - x) ? row.x : best), Infinity);
    const at = scale.compute(nearest), note = pointer.firstElementChild;
    note.textContent = shown.rows.filter((row) => row.x === nearest).map(reading).join("\n\n");
    pointer.hidden = !note.textContent;
    pointer.style.left = `${at}px`;
    note.style.left = `${at > box.width / 2 ? Math.max(-note.offsetWidth - 8, -at) : Math.min(8, box.width - at - note.offsetWidth)}px`;
  }

  function figureOf(cube) {
    const byAge = field.along.value === "age";
    const sexes = field.sex.value === BOTH ? cube.sex.filter((sex) => sex !== TOTAL) : [field.sex.value];
    const series = sexes.map((sex) => ({sex, past: rowsOf(cube, cube.past, sex, byAge), ahead: rowsOf(cube, cube.ahead, sex, byAge)}));
    const named = (value, text = value) => ![TOTAL, BOTH, ""].includes(value) && text;
    const where = byAge ? named(field.time.value) : named(field.age.value, `age ${ageLabel(cube, field.age.value)}`);
    const title = [cube.title, named(field.region.value), named(field.sex.value), where].filter(Boolean).join(", ");
    shown = {cube, title, rows: series.flatMap(({past, ahead}) => [...past, ...ahead])};

    const positive = shown.rows.map((row) => row.median ?? row.observed).filter((value) => value > 0);
    field.log.disabled = !positive.length || shown.rows.some((row) => (row.median ?? row.observed) < 0);
    if (!field.log.dataset.chosen) field.log.checked = byAge && cube.logged;
    const logged = field.log.checked && !field.log.disabled, floor = logged ? Math.min(...positive) / 2 : -Infinity;
    const plot = Bokeh.Plotting.figure({
      height: 400, sizing_mode: "stretch_width", tools: [], toolbar_location: null, outline_line_color: null,
      y_axis_type: logged ? "log" : "linear",
    });
    plot.title = new Bokeh.Title({text: literal(title), text_font_size: "14px"});
    plot.xaxis.axis_label = byAge ? "Age" : "";
    plot.yaxis.axis_label = literal(cube.units);
    plot.axis.axis_label_text_font_style = "normal";
    plot.axis.minor_tick_line_color = plot.xgrid.grid_line_color = null;
    plot.xaxis.ticker = new Bokeh.BasicTicker({min_interval: 1});
    plot.yaxis.formatter = Object.assign(new Bokeh.BasicTickFormatter(), {doFormat: (ticks) => ticks.map((at) => tick(at, ticks))});

    const key = [];
    const column = (rows, name) => rows.map((row) => Math.max(row[name], floor));
    const entry = (label, renderer) => key.push(new Bokeh.LegendItem({label: {value: label}, renderers: [renderer]}));
    for (const {sex, past, ahead} of series) {
      const color = COLOURS[sex] ?? INK, alone = series.length === 1, x = ahead.map((row) => row.x);
      if (past.length) {
        const seen = {x: past.map((row) => row.x), y: column(past, "observed"), color: alone ? INK : color};
        const mark = byAge || past.length < 20 ? plot.scatter({...seen, size: 4}) : plot.line(seen);
        if (alone || (byAge && sex === sexes[0])) entry(byAge ? `${cube.past_name} ${past[0].time}` : cube.past_name, mark);
      }
      const median = {x, y: column(ahead, "median"), color, line_width: 2};
      entry(alone ? "Median" : capital(sex), x.length > 1 ? plot.line(median) : plot.scatter({...median, size: 6}));
      levels.forEach((level, at) => {
        const [y1, y2] = [column(ahead, `lower_${level}`), column(ahead, `upper_${level}`)], alpha = 0.3 / (at + 1);
        const band = x.length > 1 ? plot.varea({x, y1, y2, color, alpha}) : plot.segment({x0: x, x1: x, y0: y1, y1: y2, color, alpha, line_width: 10});
        if (alone) entry(`${level}%`, band);
      });
    }
    const style = {orientation: "horizontal", location: "left", border_line_color: null, label_text_font_size: "11px"};
    plot.add_layout(new Bokeh.Legend({items: key, margin: 0, padding: 6, spacing: 10, ...style}), "below");
    return plot;
  }

  function draw() {
    root.ariaBusy = "true";
    const turn = (drawing = drawing.then(async () => {
      const plot = figureOf(chosenCube());
      pointer.hidden = true;
      view?.remove();
      view = await Bokeh.Plotting.show(plot, frame);
      await view.ready;
      frame.ariaLabel = shown.title;
      if (turn === drawing) root.ariaBusy = "false";
    }));
  }

  // Saving

  function save(content, extension) {
    const name = shown.title.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 100);
    Object.assign(document.createElement("a"), {href: URL.createObjectURL(content), download: `${name}.${extension}`}).click();
  }

  function numbers() {
    // The apostrophe stops a spreadsheet from running a name as a formula.
    const text = (cell) => `"${cell.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
    const cell = (value) => (typeof value === "string" ? text(value) : Number.isFinite(value) ? Number(value.toPrecision(7)) : "");
    const regional = cubes.some((cube) => cube.region[0] !== TOTAL);
    const columns = [...(regional ? ["region"] : []), "variable", "time", "sex", "age", "units", "observed", ...bounds];
    const lines = shown.rows.map((row) => columns.map((name) => cell({...row, variable: shown.cube.name, units: shown.cube.units}[name])));
    return new Blob(["\ufeff", [columns, ...lines].join("\n"), "\n"], {type: "text/csv"});
  }

  field.figure.onclick = () => view.export().canvas.toBlob((picture) => save(picture, "png"));
  field.numbers.onclick = () => save(numbers(), "csv");
  field.log.onclick = () => (field.log.dataset.chosen = "yes");
  frame.onpointermove = frame.onpointerdown = point;
  frame.onpointerleave = (event) => (pointer.hidden = event.pointerType === "mouse");
  root.onchange = draw;
  root.hidden = false;
  draw();
})();
