import { TimeboxConfigError } from '../errors/config-error.js';
import { nonEmptyText, quote } from '../options/schema.js';
import { Fault } from '../policies/fault/fault.js';
import { parseFault } from '../policies/fault/options.js';
import { detach } from '../scope/ambient.js';
import { applyAll, checkKeys, resolutionsOf } from './reconfigure.js';
import type { Runtime } from './runtime.js';

const MAX_FAULTS = 100;
const PLACE = 'injectFault()';

function checkAllowed(allowed: boolean | 'production'): void {
  if (!allowed) throw new TimeboxConfigError(`${PLACE} needs faults: true in TimeboxModule's options`);
  if (process.env.NODE_ENV === 'production' && allowed !== 'production')
    throw new TimeboxConfigError(
      `Under NODE_ENV=production, ${PLACE} needs faults: 'production' in TimeboxModule's options`,
    );
}

/** Puts a fault in force, and returns what ends it. */
export function injectFault(
  runtime: Runtime,
  allowed: boolean | 'production',
  target: string,
  options: unknown,
): () => void {
  const { faults, log } = runtime;
  checkAllowed(allowed);
  const fault = new Fault(nonEmptyText(target, `${PLACE}: target`), parseFault(options, PLACE));
  checkKeys(runtime.configuration, resolutionsOf(runtime), [target], `${PLACE}: target`);
  if (faults.size >= MAX_FAULTS)
    throw new TimeboxConfigError(`${PLACE}: ${MAX_FAULTS} faults are in force already`);

  const { effect, rate, for: lasts } = fault.settings;
  const rebuild = (): void => applyAll(runtime, resolutionsOf(runtime));
  const undo = (): void => {
    if (!faults.delete(fault)) return;
    clearTimeout(timer);
    rebuild();
    fault.end();
    log.always(`The fault on ${quote(target)} (${effect}) has ended, after ${fault.met} attempts met it`);
  };
  const timer = detach(() => setTimeout(undo, lasts));
  // Some fake timers give a number.
  (timer as Partial<NodeJS.Timeout>).unref?.();
  faults.set(fault, undo);
  rebuild();
  log.always(
    `A fault is injected into ${quote(target)}: ${effect} at a rate of ${rate}, for ${lasts / 1000} s`,
  );
  return undo;
}
