/** Something that waits for a moment in time. */
export interface Alarm {
  /** Owned by the clock: the place in the heap, a timer of its own, or undefined when not set. */
  ticket: number | (() => void) | undefined;
  ring(): void;
}

/**
 * A binary heap of alarms, earliest first. Calls with one limit arrive in order of deadline, so adding is
 * usually one comparison. Unlike a list per duration, it costs the same when every limit differs.
 */
export class AlarmHeap {
  private readonly alarms: Alarm[] = [];
  /** Apart from the alarms, so that sifting compares neighbours in memory. */
  private readonly times: number[] = [];

  get size(): number {
    return this.alarms.length;
  }

  get earliest(): number {
    return this.times[0] ?? Infinity;
  }

  add(alarm: Alarm, time: number): void {
    this.alarms.push(alarm);
    this.times.push(time);
    this.place(alarm, time, this.alarms.length - 1);
  }

  /** Takes out the alarm at a place that its `ticket` named, or at 0 for the earliest. */
  remove(index: number): Alarm {
    const removed = this.alarms[index];
    const last = this.alarms.pop() as Alarm;
    const time = this.times.pop() as number;
    if (last !== removed) this.place(last, time, index);
    removed.ticket = undefined;
    return removed;
  }

  /** Fills the hole at `hole` with the alarm, moving the hole up or down until the order holds. */
  private place(alarm: Alarm, time: number, hole: number): void {
    const { times } = this;
    while (hole > 0 && times[(hole - 1) >> 1] > time) hole = this.move((hole - 1) >> 1, hole);
    for (let child = 2 * hole + 1; child < times.length; child = 2 * hole + 1) {
      if (child + 1 < times.length && times[child + 1] < times[child]) child++;
      if (times[child] >= time) break;
      hole = this.move(child, hole);
    }
    this.alarms[hole] = alarm;
    times[hole] = time;
    alarm.ticket = hole;
  }

  private move(from: number, to: number): number {
    const alarm = this.alarms[from];
    this.alarms[to] = alarm;
    this.times[to] = this.times[from];
    alarm.ticket = to;
    return from;
  }
}
