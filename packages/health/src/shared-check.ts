import { firstValueFrom, fromEvent, isObservable, takeUntil } from 'rxjs';
import {
  Callable,
  currentSignal,
  detach,
  now,
  parseLayer,
  TimeoutError,
  type Runtime,
} from '../../core/src/index.js';
import type { CheckSettings } from './options.js';
import { reportOfError, reportOfValue, type Report } from './report.js';

interface Run {
  /** Resolves by the limit, whether or not the work has ended. */
  readonly report: Promise<Report>;
  readonly abandonAt: number;
}

/** Waits for a function's result, which for an Observable is its first value. */
async function outcomeOf(fn: () => unknown): Promise<unknown> {
  const result = fn();
  if (!isObservable(result)) return result;
  return firstValueFrom(result.pipe(takeUntil(fromEvent(currentSignal(), 'abort'))));
}

/** The runs of one key. All who ask while one is in flight get its report, also once it has timed out. */
export class SharedCheck {
  private current: Run | undefined = undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly key: string,
  ) {}

  /** Never rejects. */
  ask(fn: () => unknown, settings: CheckSettings, signal?: AbortSignal): Promise<Report> {
    if (!this.current || now() >= this.current.abandonAt) {
      // Detached: the run is everyone's, so the request that happens to start it must not end it.
      this.current = detach(() => this.start(fn, settings, signal));
    }
    return this.current.report;
  }

  private start(fn: () => unknown, { timeout, abandonAfter }: CheckSettings, signal?: AbortSignal): Run {
    const { runner, log } = this.runtime;
    const layer = parseLayer({ timeout }, this.key);
    const operation = runner.lasting({ className: 'Health', methodName: this.key, layer, alwaysOn: true });
    // An abandoned run that ends after all must not release the one that has replaced it.
    const release = (): void => {
      if (this.current === run) this.current = undefined;
    };
    const work = async (): Promise<Report> => reportOfValue(await outcomeOf(fn).finally(release));
    const call = async (): Promise<Report> => {
      try {
        return (await new Callable(operation, work, { signal }).call(undefined, [])) as Report;
      } catch (error) {
        // A timeout has its line already.
        if (!(error instanceof TimeoutError) && !signal?.aborted)
          log.error(`${operation.name} failed`, `${operation.name} failed`, error);
        return reportOfError(error);
      }
    };
    const run: Run = { abandonAt: now() + timeout + abandonAfter, report: call() };
    return run;
  }
}
