import { byId, count, element, setText, share } from './format.js';

/** The first kind of problem that is present gives the banner its tone and its headline. */
const HEADLINES = [
  ['failed', 'bad', 'Requests are failing'],
  ['unanswered', 'warn', 'Callers are giving up'],
  ['degraded', 'warn', 'Requests are degraded'],
  ['shedding', 'warn', 'Requests are being shed'],
  ['breaker', 'warn', 'A breaker is open'],
  ['store', 'warn', 'The state store is down'],
  ['fault', 'warn', 'A fault is injected'],
  ['method', 'warn', 'A method is in trouble'],
];

const SAME_START_MS = 10_000;
const PLURALS = { route: 'routes', breaker: 'open breakers', fault: 'faults', method: 'methods' };

/** The time of day, with the date unless it is today. */
function clock(epochMs) {
  const date = new Date(epochMs);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString('en-GB') : date.toLocaleString('en-GB');
}

function lasted({ from, to }) {
  const seconds = Math.max(Math.round((to - from) / 1000), 1);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${count(seconds / 3600)} h`;
}

function mishaps(list, name) {
  const { ended, failed, unanswered, degraded, attempts, timeouts, callerTimeouts } =
    list.find((each) => each.name === name)?.recent ?? {};
  return [
    failed && `${share(failed, ended)} failed`,
    unanswered && `${share(unanswered, ended)} left by their caller with no answer`,
    degraded && `${share(degraded, ended)} degraded`,
    timeouts && `${share(timeouts, attempts)} of attempts timed out`,
    callerTimeouts && `${share(callerTimeouts, ended)} cut off by a caller's timeout`,
  ]
    .filter(Boolean)
    .join(', ');
}

const bold = (text) => element('b', '', text);

/** The line for each kind of problem. Failed and degraded requests are among the figures instead. */
const LINES = {
  route: ({ name }, { routes }) => ['Route ', bold(name), `: ${mishaps(routes, name)}`],
  shedding: (problem) => [bold('Shedding'), `: ${count(problem.count)} refused, as the event loop is behind`],
  breaker: (problem) => [
    'Breaker ',
    bold(problem.name),
    problem.count > 1 ? ` is open for ${count(problem.count)} keys` : ' is open',
  ],
  store: () => [bold('The state store'), ' is down, so shared breakers and limits go on alone'],
  fault: ({ name }) => ['A fault is injected into ', bold(name)],
  method: ({ name }, { operations }) => ['Method ', bold(name), `: ${mishaps(operations, name)}`],
};

function replace(parent, nodes) {
  const markup = (list) => list.map((node) => node.outerHTML).join('');
  if (markup([...parent.children]) !== markup(nodes)) parent.replaceChildren(...nodes);
}

function showFigures({ recent: { seconds, requests, calls }, health: { totals } }) {
  const figures = [
    ['Failed requests', share(requests.failed, requests.ended), totals.failed && 'bad'],
    ['Degraded requests', share(requests.degraded, requests.ended), totals.degraded && 'warn'],
    ['Requests/s', count((requests.ended ?? 0) / seconds)],
    ['Open breakers', count(totals.breaker ?? 0), totals.breaker && 'bad'],
    ['Timeout rate', share(calls.timeouts, calls.attempts)],
    ["Callers' timeouts", share(calls.callerTimeouts, calls.ended)],
  ];
  replace(
    byId('figures'),
    figures.map(([name, text, tone]) =>
      element('div', '', element('dt', '', name), element('dd', tone, text)),
    ),
  );
}

/** A line repeats no start that the headline has given, which leaves more room on a phone. */
function showProblems(reading, start) {
  const line = (problem) => [
    ...LINES[problem.kind](problem, reading),
    ...(Math.abs(problem.since - start) > SAME_START_MS
      ? [' ', element('small', '', `since ${clock(problem.since)}`)]
      : []),
  ];
  const { problems } = reading.health;
  // Routes go by name, since those that fail alike would swap places every second.
  const routes = problems.filter(({ kind }) => kind === 'route').sort((a, b) => a.name.localeCompare(b.name));
  const listed = [...routes, ...problems.filter(({ kind }) => kind in LINES && kind !== 'route')];
  replace(
    byId('problems'),
    listed.map((problem) => element('li', '', ...line(problem))),
  );
}

function note({ recent, health: { problems, totals, trouble } }) {
  const more = Object.entries(PLURALS)
    .filter(([kind]) => totals[kind] > problems.filter((problem) => problem.kind === kind).length)
    .map(([kind, plural]) => `${count(totals[kind])} ${plural}`);
  return [
    `Figures are of the last ${Math.ceil(recent.seconds)} s.`,
    more.length > 0 && `This lists only some of ${more.join(' and ')}.`,
    problems.length === 0 &&
      trouble &&
      `The last trouble was from ${clock(trouble.from)} to ${clock(trouble.to)}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

function showVerdict(tone, headline) {
  byId('banner').className = tone;
  setText(byId('verdict'), headline);
  document.title = `${headline} · Timebox status`;
}

/** Whether callers are being hurt, because of what, since when and where. */
export function showBanner(reading) {
  const { host, pid, recent, health } = reading;
  const [kind, tone, headline] = HEADLINES.find(([each]) => health.totals[each]) ?? [];
  if (kind) showVerdict(tone, headline);
  else if (recent.requests.ended || recent.calls.ended) showVerdict('good', 'All is well');
  else showVerdict('unknown', 'No request or call has ended lately');

  // The headline's own start, since a lesser problem may be much older.
  const starts = health.problems.filter((problem) => problem.kind === kind).map(({ since }) => since);
  const span = kind && { from: Math.min(...starts), to: health.trouble.to };
  const when = span ? `Since ${clock(span.from)} (${lasted(span)}), on` : 'On';
  setText(byId('whereabouts'), `${when} ${host}, process ${pid}`);
  showFigures(reading);
  showProblems(reading, span?.from);
  setText(byId('banner-note'), note(reading));
}

/** An old verdict must not pass for the present one. */
export function showNoVerdict(reason) {
  showVerdict('unknown', reason);
}
