const FIGURES = new Intl.NumberFormat('en', {
  maximumSignificantDigits: 3,
  maximumFractionDigits: 0,
  roundingPriority: 'morePrecision',
});
const figure = (value) => FIGURES.format(value);

/**
 * A Markdown table of medians and ratios, then a verdict on each target.
 *
 * @param {import('./suite.mjs').Suite} suite
 * @param {Map<string, number[]>} samples
 */
export function formatReport(suite, samples) {
  const medians = new Map([...samples].map(([name, values]) => [name, median(values)]));
  const subject = medians.get(suite.subject);
  const [{ length: rounds }] = samples.values();
  const table = formatTable([
    ['Contender', `${suite.unit}, median of ${rounds}`, 'Range', `${suite.subject} / this`, 'Does'],
    ...[...samples].map(([name, values]) => [
      name,
      figure(medians.get(name)),
      `${figure(Math.min(...values))} to ${figure(Math.max(...values))}`,
      subject === undefined ? '' : figure(subject / medians.get(name)),
      suite.contenders[name].description,
    ]),
  ]);
  return [table, '', ...suite.targets.map((target) => judge(target, suite, medians))].join('\n');
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

function judge({ atMost, atLeast, of, beyond, ...target }, suite, medians) {
  const subject = target.subject ?? suite.subject;
  const bound = atMost === undefined ? `at least ${figure(atLeast)}` : `at most ${figure(atMost)}`;
  const claim = `${subject} is ${bound} ${of ? `times ${of}` : suite.unit}${beyond ? `, both less ${beyond}` : ''}`;
  if ([subject, of, beyond].some((name) => name && !medians.has(name)))
    return `Target not measured: ${claim}`;
  const net = (name) => medians.get(name) - (beyond ? medians.get(beyond) : 0);
  const value = net(subject) / (of ? net(of) : 1);
  const met = atMost === undefined ? value >= atLeast : value <= atMost;
  return `Target ${met ? 'met' : 'MISSED'}: ${claim} (measured ${figure(value)})`;
}

/** The first column is aligned left and figures right. The last is prose, and is not padded. */
export function formatTable(rows) {
  const widths = rows[0].slice(0, -1).map((_, at) => Math.max(...rows.map((row) => row[at].length)));
  const pad = (cell, at) => (at === 0 ? cell.padEnd(widths[at]) : cell.padStart(widths[at] ?? 0));
  const rule = widths.map((width, at) => (at === 0 ? '-' : ':').padStart(width, '-'));
  const [header, ...body] = rows;
  return [header, [...rule, '---'], ...body].map((row) => `| ${row.map(pad).join(' | ')} |`).join('\n');
}
