// Puts the user's objective and URLs into the rules. It edits their text, which keeps the comments.

/** The comment that gives an alert's burn rate, and what follows it up to the threshold. */
const BURN =
  /(The threshold is ([\d.]+) times the share that an objective of )99(% allows[^]*?\n +> )[\d.]+\n/g;

/** @param {string} rules @param {number | undefined} objective A percentage. */
export function withObjective(rules, objective) {
  if (objective === undefined) return rules;
  return rules.replace(BURN, (_, before, burnRate, between) => {
    const threshold = ((Number(burnRate) * (100 - objective)) / 100).toFixed(10).replace(/0+$/, '');
    return `${before}${objective}${between}${threshold}\n`;
  });
}

/** A link is a Go template inside single quotes of YAML, so it can hold no brace and no quote. @param {string} url */
function asText(url) {
  return url.replace(/['{}]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** @param {string} rules @param {{ grafanaUrl?: URL, runbookUrl?: URL }} urls */
export function withLinks(rules, { grafanaUrl, runbookUrl }) {
  return rules
    .replace(/^( +runbook_url: ')[^#]+/gm, (line, key) => (runbookUrl ? key + asText(runbookUrl.href) : line))
    .replace(/^( +dashboard_url: ').+?(\/d\/[\w-]+\?)/gm, (line, key, dashboard) => {
      if (!grafanaUrl) return line;
      const { origin, pathname, search } = grafanaUrl;
      // A query such as ?orgId=2 stays, in front of the variables.
      return (
        key + asText(origin + pathname.replace(/\/+$/, '') + dashboard + (search && `${search.slice(1)}&`))
      );
    });
}
