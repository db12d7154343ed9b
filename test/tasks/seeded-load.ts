import { setTimeout as delay } from 'node:timers/promises';
import type { Remote } from './remote.js';
import type { PlannedTask, Step } from './seeded-plan.js';

/** A step that an instance answered with `true`. */
export interface Write extends Step {
  id: string;
  at: number;
}

/** Plays planned tasks on whichever instances the list holds at the time. */
export class Load {
  readonly writes: Write[] = [];
  /** Steps that failed, and so may or may not have taken effect. */
  unanswered = 0;
  private readonly unexpected: unknown[] = [];
  private readonly playing: Promise<void>[] = [];
  private starting = 0;

  constructor(private readonly instances: readonly Remote[]) {}

  /** Starts `tasks`, with `disturb` halfway. While that lasts they thin out, so that some are left for afterwards. */
  async play(tasks: readonly PlannedTask[], disturb: () => Promise<void>): Promise<void> {
    const half = Math.floor(tasks.length / 2);
    for (const task of tasks.slice(0, half)) await this.launch(task, 2);
    let disturbing = true;
    const rest = async () => {
      for (let left = tasks.length - half; left > 0; left--)
        await this.launch(tasks.at(-left)!, disturbing ? 3000 / left : 2);
    };
    await Promise.all([disturb().finally(() => (disturbing = false)), rest()]);
  }

  async finished(): Promise<void> {
    await Promise.all(this.playing);
    if (this.unexpected.length > 0) throw this.unexpected[0];
  }

  private async launch(task: PlannedTask, pause: number): Promise<void> {
    this.playing.push(this.follow(task));
    // A slow machine gets a slower load, not a backlog.
    do await delay(pause);
    while (this.starting >= 100);
  }

  private async follow({ id, steps: [start, ...rest] }: PlannedTask): Promise<void> {
    this.starting++;
    // As a caller would, so that every task of the plan takes part.
    for (let tries = 0; tries < 100 && !(await this.take(id, start)); tries++) await delay(200);
    this.starting--;
    for (const step of rest) {
      await delay(step.after);
      await this.take(id, step);
    }
  }

  /** Whether it was answered. */
  private async take(id: string, step: Step): Promise<boolean> {
    const { tasks } = this.instances[step.instance];
    const { method, timeout = 0 } = step;
    try {
      const won = await (method === 'start'
        ? tasks.start('order', id, { timeout })
        : method === 'extend'
          ? tasks.extend('order', id, timeout)
          : tasks[method]('order', id));
      if (won) this.writes.push({ ...step, id, at: Date.now() });
      return true;
    } catch (error: any) {
      if (!['UNAVAILABLE', 'GONE'].includes(error.code)) this.unexpected.push(error);
      this.unanswered++;
      return false;
    }
  }
}
