import type { Runtime } from '../runtime/runtime.js';
import type { Advice } from './advice.js';

/** One entry for each application, which has at most one task store. */
const byRuntime = new WeakMap<Runtime, Advice>();

/** Replaces what is said of the application's task store. Undefined takes it back. */
export function setStoreAdvice(runtime: Runtime, advice: Advice | undefined): void {
  if (advice) byRuntime.set(runtime, advice);
  else byRuntime.delete(runtime);
}

/** What the task store has learned of its server. */
export function fromStore(runtime: Runtime): Advice[] {
  const advice = byRuntime.get(runtime);
  return advice ? [advice] : [];
}
