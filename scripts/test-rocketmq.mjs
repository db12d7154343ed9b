// Usage: test-rocketmq.mjs [flags for jest]
// Fetches a RocketMQ broker with Maven, and runs test/rocketmq. The broker's proxy listens on every interface, so the
// suite runs in a network namespace that has only loopback.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const pom = join(root, 'test/rocketmq/pom.xml');
const jars = join(root, 'test/rocketmq/jars');
// Only root has /usr/sbin on its PATH.
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };

const DEBIAN_PACKAGES = {
  java: 'default-jre-headless',
  mvn: 'maven',
  unshare: 'util-linux',
  ip: 'iproute2',
  'redis-server': 'redis-server',
};
// With a PID namespace too, no JVM outlives a run that is killed.
const NAMESPACE = ['--map-root-user', '--net', '--pid', '--fork', '--kill-child', '--mount-proc'];

/** @param {string} reason */
function skip(reason) {
  const required = process.env.CI === 'true';
  console.error(`${required ? 'Cannot run' : 'Skipping'} the RocketMQ suite: ${reason}`);
  process.exit(required ? 1 : 0);
}

/**
 * @param {string} command
 * @param {string[]} args
 */
function run(command, args) {
  const { status } = spawnSync(command, args, { cwd: root, env, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

function checkMachine() {
  const isMissing = (name) => !env.PATH.split(':').some((folder) => existsSync(join(folder, name)));
  const missing = Object.keys(DEBIAN_PACKAGES).filter(isMissing);
  const packages = missing.map((name) => DEBIAN_PACKAGES[name]).join(' ');
  if (missing.length > 0) skip(`${missing.join(', ')} not found. On Debian: apt-get install ${packages}`);
  const trial = spawnSync('unshare', [...NAMESPACE, 'true'], { env, encoding: 'utf8' });
  if (trial.status !== 0) skip(`this user may not make namespaces (${trial.stderr.trim()})`);
}

function fetchBroker() {
  const wanted = readFileSync(pom, 'utf8');
  // Written last, so an interrupted fetch has none.
  const record = join(jars, 'fetched.xml');
  if (existsSync(record) && readFileSync(record, 'utf8') === wanted) return;
  console.log('Fetching RocketMQ...');
  rmSync(jars, { recursive: true, force: true });
  const goal = 'org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies';
  run('mvn', ['-B', '-q', '-f', pom, goal, '-DincludeScope=runtime', `-DoutputDirectory=${jars}`]);
  writeFileSync(record, wanted);
}

checkMachine();
fetchBroker();
// The file's name keeps it out of `npm test`.
const jest = [
  'npm',
  'run',
  '-s',
  'jest',
  '--',
  '--testMatch=**/test/rocketmq/suite.ts',
  ...process.argv.slice(2),
];
run('unshare', [...NAMESPACE, 'sh', '-c', 'ip link set lo up && "$@"', 'sh', ...jest]);
