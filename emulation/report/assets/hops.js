// Where the chosen flow's frames spent their time, node by node.

const HOP_FIELDS = ["node", "hop", "frames", "residence_ns", "host_late_ns", "queue_ns", "link_ns"];
const HOP_PARTS = [
  { field: "residence_ns", kind: "residence", title: "Residence" },
  { field: "host_late_ns", kind: "host", title: "Host error" },
  { field: "queue_ns", kind: "queueing", title: "Queueing" },
  { field: "link_ns", kind: "propagation", title: "Propagation and transmission" },
];

function hopsOf(route) {
  const hops = [];
  for (let at = 0; at < route.hops.length; at += HOP_FIELDS.length) {
    hops.push(
      Object.fromEntries(HOP_FIELDS.map((field, offset) => [field, route.hops[at + offset]])),
    );
  }
  return hops.sort((a, b) => a.hop - b.hop);
}

function drawHops(element, run, route, slot) {
  const hops = route ? hopsOf(route) : [];
  if (!hops.length) return fill(element, note(`No frame of this flow was traced in slot ${slot}.`));
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const spent_ns = (hop) => sum(HOP_PARTS.map((part) => hop[part.field]));
  const total_ns = sum(hops.map(spent_ns));
  const micros = (time_ns) => html("td", { class: "number" }, inUnit(time_ns, US));
  const block = (time_ns, kind) =>
    html("span", {
      class: kind,
      style: `width:${(100 * Math.max(time_ns, 0)) / (total_ns || 1)}%`,
    });
  const bar = (hop, before_ns) =>
    html(
      "td",
      { style: "width:36%" },
      html(
        "div",
        { class: "bar" },
        block(before_ns),
        HOP_PARTS.map((part) => block(hop[part.field], part.kind)),
      ),
    );
  const row = (name, hop, before_ns, frames) =>
    html(
      "tr",
      {},
      html("td", {}, name),
      bar(hop, before_ns),
      HOP_PARTS.map((part) => micros(hop[part.field])),
      micros(spent_ns(hop)),
      html("td", { class: "number" }, frames),
    );
  const totals = Object.fromEntries(
    HOP_PARTS.map(({ field }) => [field, sum(hops.map((hop) => hop[field]))]),
  );
  const titles = [...HOP_PARTS.map((part) => `${part.title} (µs)`), "Sum (µs)", "Frames traced"];
  const table = html(
    "table",
    {},
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        html("th", {}, "Node"),
        html("th", {}, "Time since the source took the frame"),
        titles.map((title) => html("th", { class: "number" }, title)),
      ),
    ),
    html(
      "tbody",
      {},
      hops.map((hop, at) =>
        row(
          run.network.nodes[hop.node],
          hop,
          sum(hops.slice(0, at).map(spent_ns)),
          figure(hop.frames),
        ),
      ),
    ),
    html("tfoot", {}, row("Total", totals, 0, "")),
  );
  const whole =
    hops.length === run.network.paths[route.path]?.length &&
    hops.every((hop) => hop.frames === hops[0].frames);
  const sentences = [
    `Means of the frames traced on the primary path in slot ${slot}. A row is a node and the link after it.`,
    run.mode === "damper" &&
      "Residence is the hold really made, already shortened by the queueing and lateness before it.",
    !whole &&
      "Some traced frames were lost or left this path, so the total is not any frame's mean delay.",
  ];
  const key = legend(HOP_PARTS.map((part) => [`${part.kind} block`, "line", part.title]));
  return fill(
    element,
    note(sentences.filter(Boolean).join(" ")),
    html("div", { class: "scroll" }, table),
    key,
  );
}
