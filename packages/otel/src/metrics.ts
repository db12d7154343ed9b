import type { BatchObservableCallback, Meter, Observable } from '@opentelemetry/api';
import type { Family } from '../../core/src/index.js';
import { readSamples } from '../../prometheus/src/index.js';

/** Shows an application's families through a meter. They are read when it collects, so a call pays nothing. */
export class MeterBridge {
  private readonly families = new Map<string, Family[]>();
  private readonly stops: (() => void)[] = [];

  constructor(private readonly meter: Meter) {}

  add(name: string, family: Family): void {
    const twins = this.families.get(name);
    if (twins) return void twins.push(family);
    const families = [family];
    this.families.set(name, families);
    const byName = this.instrumentsFor(name, family);
    const collect: BatchObservableCallback = async (result) => {
      for (const { metricName = name, labels, value } of await readSamples(name, families))
        result.observe(byName.get(metricName) as Observable, value, labels);
    };
    const instruments = [...byName.values()];
    this.meter.addBatchObservableCallback(collect, instruments);
    this.stops.push(() => this.meter.removeBatchObservableCallback(collect, instruments));
  }

  /** Called by Nest. */
  onApplicationShutdown(): void {
    for (const stop of this.stops.splice(0)) stop();
  }

  /** By the names that a Prometheus exporter gives them. It adds `_total` to a counter's. */
  private instrumentsFor(name: string, { type, help: description }: Family): Map<string, Observable> {
    const { meter } = this;
    if (type === 'gauge') return new Map([[name, meter.createObservableGauge(name, { description })]]);
    if (type === 'counter')
      return new Map([[name, meter.createObservableCounter(name.replace(/_total$/, ''), { description })]]);
    // The API has no observable histogram, and as counters its parts would be renamed.
    const parts = ['bucket', 'sum', 'count'].map((part) => `${name}_${part}`);
    return new Map(parts.map((part) => [part, meter.createObservableUpDownCounter(part, { description })]));
  }
}
