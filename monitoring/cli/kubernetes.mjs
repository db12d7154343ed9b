// The resources of the Prometheus Operator.

/** @typedef {import('./options.mjs').KubernetesOptions} KubernetesOptions */

/** JSON's strings are valid YAML. Unquoted, a label such as `true` or `1.10` would not be text. */
const quote = JSON.stringify;

/** @param {string[]} lines */
const indent = (lines) => lines.map((line) => line && `  ${line}`);

/** @param {string} key @param {Map<string, string>} labels */
function labelLines(key, labels) {
  if (labels.size === 0) return [];
  return [`${key}:`, ...indent([...labels].map(([name, value]) => `${quote(name)}: ${quote(value)}`))];
}

/** @param {string} kind @param {KubernetesOptions} options @param {string[]} spec */
function resource(kind, { name, namespace, labels }, spec) {
  return [
    'apiVersion: monitoring.coreos.com/v1',
    `kind: ${kind}`,
    'metadata:',
    ...indent([
      `name: ${quote(name)}`,
      ...(namespace ? [`namespace: ${quote(namespace)}`] : []),
      ...labelLines('labels', labels),
    ]),
    'spec:',
    ...indent(spec),
    '',
  ].join('\n');
}

/** @param {string} rules The text of a rule file. @param {KubernetesOptions} options */
export function prometheusRule(rules, options) {
  return resource('PrometheusRule', options, rules.trimEnd().split('\n'));
}

/** @param {KubernetesOptions} options */
export function serviceMonitor(options) {
  const { selector, port, path } = options;
  return resource('ServiceMonitor', options, [
    'selector:',
    ...indent(labelLines('matchLabels', selector)),
    'endpoints:',
    // `port` takes only a name. A number there would match no port, and nothing would be scraped.
    `  - ${typeof port === 'number' ? 'targetPort' : 'port'}: ${quote(port)}`,
    `    path: ${quote(path)}`,
    '    interval: 30s',
  ]);
}
