import { setTimeout as delay } from 'node:timers/promises';
import { rocketMqAlarms, type RocketMqAlarmsOptions } from 'nestjs-timebox/rocketmq';
import type { AlarmsFactory } from '../../packages/tasks/src/internal.js';

export type Probe = ReturnType<typeof openProbe>;

type Answer = (
  message: string,
  kind: string,
) => Promise<number | undefined | void> | number | undefined | void;

interface ProbeOptions {
  store?: string;
  kinds?: string[];
  concurrency?: number;
  answer?: Answer;
}

const opened = new Set<{ close(): Promise<void> }>();

/** The alarms with no store, and so with no sweep. `seen` has every delivery. */
export function openProbe(
  options: RocketMqAlarmsOptions,
  { store = 'app', kinds = ['order'], concurrency = 10, answer }: ProbeOptions = {},
) {
  const reports: string[] = [];
  const seen: { kind: string; message: string; at: number }[] = [];
  const stop = new AbortController();
  const report = (error: unknown) => void reports.push((error as Error).message);
  const alarms = (rocketMqAlarms(options) as AlarmsFactory).open({ namespace: store, timeout: 5000, report });
  opened.add(alarms);
  for (const kind of kinds) {
    const deliver = async (message: string) => {
      seen.push({ kind, message, at: performance.now() });
      return (await answer?.(message, kind)) ?? undefined;
    };
    alarms.consume(kind, concurrency, deliver, stop.signal);
  }
  const times = (message: string) => seen.filter((it) => it.message === message).map(({ at }) => at);
  const schedule = (message: string, ms = 0, kind = kinds[0] ?? 'order') =>
    alarms.schedule(kind, message, message, ms);
  return {
    reports,
    seen,
    times,
    schedule,
    close: () => alarms.close(),
    /** Waits until this very instance sends and receives. */
    async connected() {
      const ping = `ping ${Math.random()}`;
      await waitFor(async () => {
        await schedule(ping);
        await delay(200);
        return seen.some(({ message }) => message.startsWith('ping'));
      });
    },
  };
}

export async function closeProbes(): Promise<void> {
  await Promise.all([...opened].map((alarms) => alarms.close()));
  opened.clear();
}

/** Like `until`, with room for a message that comes again only after its invisible time. */
export async function waitFor(condition: () => unknown, limit = 40_000): Promise<void> {
  const deadline = performance.now() + limit;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still false after ${limit} ms: ${String(condition)}`);
    await delay(20);
  }
}
