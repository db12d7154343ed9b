import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { hostname, networkInterfaces, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { binaryPath } from './binary-path.js';

export type TestRocketMq = Awaited<ReturnType<typeof startRocketMq>>;

/** Each topic's message type, by its name. */
export type Topics = Record<string, 'DELAY' | 'NORMAL'>;

/** The network namespace is the suite's own, so RocketMQ's usual ports are free. */
export const ENDPOINT = '127.0.0.1:8081';
const NAME_SERVER = '127.0.0.1:9876';
const JARS = fileURLToPath(new URL('../rocketmq/jars/*', import.meta.url));
const JVM = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-XX:-UsePerfData', '-Xms256m', '-Xmx1g'];
const OPENED = ['java.nio', 'sun.nio.ch', 'jdk.internal.ref', 'jdk.internal.misc'];
const MB = 1024 * 1024;

/**
 * Starts a name server, and a broker with its proxy, that have only these topics and groups. It needs the jars and
 * the network namespace of `npm run test:rocketmq`. Pair it with `close()`.
 */
export async function startRocketMq(topics: Topics, groups: readonly string[]) {
  if (Object.values(networkInterfaces()).some((addresses) => addresses?.some(({ internal }) => !internal)))
    throw new Error('The proxy would listen beyond loopback. Use npm run test:rocketmq');
  const folder = await mkdtemp(join(tmpdir(), 'timebox-rocketmq-'));
  const running = new Set<ChildProcess>();
  let broker: ChildProcess | undefined;

  function java(main: string, ...args: string[]): ChildProcess {
    const opens = OPENED.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`);
    const places = [
      `-Duser.home=${folder}`,
      `-Djava.io.tmpdir=${folder}`,
      `-Djdk.net.hosts.file=${folder}/hosts`,
      `-Drmq.logback.configurationFile=${folder}/logback.xml`,
    ];
    const all = [...JVM, ...opens, ...places, '-cp', JARS, `org.apache.rocketmq.${main}`, ...args];
    const child = spawn(binaryPath('java'), all, { cwd: folder, env: { ROCKETMQ_HOME: folder } });
    running.add(child);
    return child.once('close', () => running.delete(child));
  }

  async function start(added: Topics = {}): Promise<void> {
    await addTopics(folder, added);
    broker = java('proxy.ProxyStartup', '-pm', 'local', '-pc', 'proxy.json', '-bc', 'broker.conf');
    await untilPrinted(broker, 'startup successfully');
  }

  async function kill(child: ChildProcess | undefined): Promise<void> {
    if (!child || !running.has(child)) return;
    child.kill('SIGKILL');
    await once(child, 'close');
  }

  async function close(): Promise<void> {
    await Promise.all([...running].map(kill));
    await rm(folder, { recursive: true, force: true });
  }

  try {
    await configure(folder, groups);
    // The broker takes longer, and needs the name server only at the end.
    await Promise.all([
      untilPrinted(java('namesrv.NamesrvStartup', '-c', 'namesrv.conf'), 'boot success'),
      start(topics),
    ]);
  } catch (error) {
    await close();
    throw error;
  }
  return {
    /** Ends the broker and its proxy as a crash would. The name server and the messages stay. */
    kill: () => kill(broker),
    /** Starts them again, with these topics added. */
    start,
    close,
  };
}

async function configure(folder: string, groups: readonly string[]): Promise<void> {
  const broker = {
    brokerName: 'test',
    brokerIP1: '127.0.0.1',
    brokerIP2: '127.0.0.1',
    bindAddress: '127.0.0.1',
    namesrvAddr: NAME_SERVER,
    autoCreateTopicEnable: false,
    autoCreateSubscriptionGroup: false,
    mappedFileSizeCommitLog: 64 * MB,
    mappedFileSizeTimerLog: 16 * MB,
    maxHashSlotNum: 10_000,
    maxIndexNum: 200_000,
    reviveQueueNum: 1,
    registerNameServerPeriod: 10_000,
  };
  const proxy = {
    rocketMQClusterName: 'DefaultCluster',
    namesrvAddr: NAME_SERVER,
    localServeAddr: '127.0.0.1',
  };
  const table = Object.fromEntries(groups.map((groupName) => [groupName, { groupName }]));
  const files = {
    hosts: `127.0.0.1 localhost ${hostname()}\n`,
    'logback.xml': '<configuration><root level="OFF"/></configuration>',
    'namesrv.conf': 'bindAddress=127.0.0.1\nlistenPort=9876\n',
    'broker.conf': Object.entries(broker)
      .map(([key, value]) => `${key}=${value}\n`)
      .join(''),
    'proxy.json': JSON.stringify(proxy),
    'store/config/topics.json': JSON.stringify({ topicConfigTable: {} }),
    'store/config/subscriptionGroup.json': JSON.stringify({ subscriptionGroupTable: table }),
  };
  await mkdir(join(folder, 'store/config'), { recursive: true });
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);
}

/** Writes the broker's own file, which saves a JVM of its admin tool for each topic. */
async function addTopics(folder: string, topics: Topics): Promise<void> {
  const file = join(folder, 'store/config/topics.json');
  const config = JSON.parse(await readFile(file, 'utf8')) as { topicConfigTable: Record<string, unknown> };
  for (const [topicName, type] of Object.entries(topics)) {
    const attributes = { 'message.type': type };
    config.topicConfigTable[topicName] = {
      topicName,
      readQueueNums: 1,
      writeQueueNums: 1,
      perm: 6,
      attributes,
    };
  }
  await writeFile(file, JSON.stringify(config));
}

function untilPrinted(child: ChildProcess, words: string): Promise<void> {
  return new Promise((resolve, reject) => {
    let output = '';
    const fail = (why: string): void => reject(new Error(`RocketMQ ${why}:\n${output}`));
    const read = (chunk: Buffer): void => {
      output = (output + chunk.toString()).slice(-10_000);
      if (output.includes(words)) resolve();
    };
    child.stdout?.on('data', read);
    child.stderr?.on('data', read);
    child.once('error', reject);
    child.once('close', () => fail('ended before it was ready'));
    setTimeout(fail, 90_000, 'was not ready in time').unref();
  });
}
