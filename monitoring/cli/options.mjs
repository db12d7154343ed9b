// Reads and checks the command line.
import { parseArgs } from 'node:util';

export const DEFAULT_PREFIX = 'timebox_';

export const USAGE = `Usage: nestjs-timebox monitoring <folder> [options]

Writes Grafana dashboards, Prometheus alert rules and their runbook.

  --prefix <text>          the prefix of your metrics (default: ${DEFAULT_PREFIX})
  --objective <percent>    the share of requests that should succeed (default: 99)
  --grafana-url <url>      where alerts link to for dashboards (default: http://localhost:3001)
  --runbook-url <url>      where you publish prometheus/alerts.md (default: alerts.md)
  --force                  replace files that exist and differ

  --kubernetes             also write a PrometheusRule and a ServiceMonitor
  --name <name>            the name of both (required)
  --namespace <name>       the namespace of both, and of your Service (default: the one you apply them to)
  --label <key=value>      a label by which your Prometheus selects both; can be repeated
  --selector <key=value>   a label of your Service; can be repeated (default: app.kubernetes.io/name=<name>)
  --port <name or number>  the name of the Service's port, or the number of the container's (default: http)
  --path <path>            the route that serves the metrics (default: /metrics)`;

/**
 * @typedef {object} KubernetesOptions
 * @property {string} name
 * @property {string | undefined} namespace
 * @property {Map<string, string>} labels
 * @property {Map<string, string>} selector
 * @property {string | number} port
 * @property {string} path
 *
 * @typedef {object} Options
 * @property {string} folder
 * @property {boolean} force
 * @property {string} prefix
 * @property {number | undefined} objective
 * @property {URL | undefined} grafanaUrl
 * @property {URL | undefined} runbookUrl
 * @property {KubernetesOptions | undefined} kubernetes
 */

const KUBERNETES_FLAGS = /** @type {const} */ ({
  name: { type: 'string' },
  namespace: { type: 'string' },
  label: { type: 'string', multiple: true },
  selector: { type: 'string', multiple: true },
  port: { type: 'string' },
  path: { type: 'string' },
});

const FLAGS = /** @type {const} */ ({
  prefix: { type: 'string' },
  objective: { type: 'string' },
  'grafana-url': { type: 'string' },
  'runbook-url': { type: 'string' },
  force: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  kubernetes: { type: 'boolean' },
  ...KUBERNETES_FLAGS,
});

// Kubernetes's own rules, so that a mistake shows here and not in a deploy.
const DNS_LABEL = '[a-z0-9](?:[-a-z0-9]{0,61}[a-z0-9])?';
const LABEL_TEXT = '[A-Za-z0-9](?:[-\\w.]{0,61}[A-Za-z0-9])?';
const NAME = new RegExp(`^${DNS_LABEL}$`);
const LABEL = new RegExp(`^((?:${DNS_LABEL}(?:\\.${DNS_LABEL})*/)?${LABEL_TEXT})=(${LABEL_TEXT}|)$`);

/** @param {string} flag @param {string} rule @param {string} value */
function wrong(flag, rule, value) {
  return new Error(`--${flag} must be ${rule}; got ${JSON.stringify(value)}`);
}

/** @param {string} text */
function readPrefix(text) {
  if (/^([a-zA-Z_]\w*)?$/.test(text)) return text;
  throw wrong('prefix', 'letters, digits and underscores, not starting with a digit', text);
}

/** @param {string | undefined} text */
function readObjective(text) {
  if (text === undefined) return undefined;
  // Below 94%, the fast alert would wait for more than all requests to fail.
  if (/^9[4-9](\.\d{1,4})?%?$/.test(text)) return parseFloat(text);
  throw wrong('objective', 'a percentage from 94 to 99.9999, such as 99.9', text);
}

/** @param {string} flag @param {string | undefined} text */
function readUrl(flag, text) {
  if (text === undefined) return undefined;
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^[\w.:[\]-]+$/.test(url.host)) throw wrong(flag, 'an http:// or https:// URL', text);
  if (url.username || url.password) {
    throw new Error(`--${flag} must have no user name or password, since every alert would show them.`);
  }
  if (url.href.includes('#'))
    throw wrong(flag, 'a URL without a "#", since each alert adds to its end', text);
  return url;
}

/** @param {string} flag @param {string} text */
function readName(flag, text) {
  if (NAME.test(text)) return text;
  throw wrong(flag, 'at most 63 lower-case letters, digits and hyphens, with no hyphen at either end', text);
}

/** @param {string} flag @param {string[]} pairs */
function readLabels(flag, pairs) {
  /** @type {Map<string, string>} */
  const labels = new Map();
  for (const pair of pairs) {
    const [, key, value] = LABEL.exec(pair) ?? [];
    if (!key) throw wrong(flag, 'one Kubernetes label as key=value, such as team=payments', pair);
    if (labels.has(key)) throw new Error(`--${flag} gives the key ${key} twice.`);
    labels.set(key, value);
  }
  return labels;
}

/** @param {string} text */
function readPort(text) {
  if (!/^\d+$/.test(text) && NAME.test(text)) return text;
  if (/^[1-9]\d*$/.test(text) && Number(text) <= 65535) return Number(text);
  throw wrong('port', "the name of the Service's port, such as http, or a number from 1 to 65535", text);
}

/** @param {string} text */
function readPath(text) {
  if (/^\/[!-~]*$/.test(text) && !/[?#]/.test(text)) return text;
  throw wrong('path', 'an ASCII path that starts with "/" and has no space, "?" or "#"', text);
}

/**
 * @param {{ kubernetes?: boolean, name?: string, namespace?: string, label?: string[], selector?: string[],
 *   port?: string, path?: string }} values
 * @returns {KubernetesOptions | undefined}
 */
function readKubernetes(values) {
  if (!values.kubernetes) {
    const stray = Object.keys(KUBERNETES_FLAGS).find((flag) => flag in values);
    if (stray) throw new Error(`--${stray} has no effect without --kubernetes.`);
    return undefined;
  }
  const { name, namespace, label = [], selector, port = 'http', path = '/metrics' } = values;
  if (name === undefined)
    throw new Error('--kubernetes needs the name of your service, such as --name shop.');
  return {
    name: readName('name', name),
    namespace: namespace === undefined ? undefined : readName('namespace', namespace),
    labels: readLabels('label', label),
    selector: readLabels('selector', selector ?? [`app.kubernetes.io/name=${name}`]),
    port: readPort(port),
    path: readPath(path),
  };
}

/** @param {string[]} args @returns {Options | 'help'} */
export function readOptions(args) {
  const { values, positionals } = parseArgs({ args, allowPositionals: true, options: FLAGS });
  if (values.help) return 'help';
  const [command, folder] = positionals;
  if (command !== 'monitoring' || !folder || positionals.length > 2) throw new Error(USAGE);
  return {
    folder,
    force: values.force ?? false,
    prefix: readPrefix(values.prefix ?? DEFAULT_PREFIX),
    objective: readObjective(values.objective),
    grafanaUrl: readUrl('grafana-url', values['grafana-url']),
    runbookUrl: readUrl('runbook-url', values['runbook-url']),
    kubernetes: readKubernetes(values),
  };
}
