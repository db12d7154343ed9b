import type { BatchObservableCallback, Meter, Observable } from '@opentelemetry/api';
import type { Family } from '../../core/src/index.js';
import { readSamples } from '../../prometheus/src/index.js';

/** Shows an application's families through a meter. They are read when it collects, so a call pays nothing. */
export class MeterBridge {
  private readonly families = new Map<string, Family[]>();
  private isClosed = false;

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
      if (this.isClosed) this.meter.removeBatchObservableCallback(collect, instruments);
    };
    const instruments = [...byName.values()];
    this.meter.addBatchObservableCallback(collect, instruments);
  }

  /** Called by Nest. The families are read once more, since an SDK is shut down after its application. */
  onApplicationShutdown(): void {
    this.isClosed = true;
  }

  /** By their names in Prometheus. A counter keeps its `_total`, which the exporter of SDK 1 would not add. */
  private instrumentsFor(name: string, { type, help: description }: Family): Map<string, Observable> {
    const { meter } = this;
    if (type === 'gauge') return new Map([[name, meter.createObservableGauge(name, { description })]]);
    if (type === 'counter') return new Map([[name, meter.createObservableCounter(name, { description })]]);
    // The API has no observable histogram, and as counters its parts would be renamed.
    const parts = ['bucket', 'sum', 'count'].map((part) => `${name}_${part}`);
    return new Map(parts.map((part) => [part, meter.createObservableUpDownCounter(part, { description })]));
  }
}
