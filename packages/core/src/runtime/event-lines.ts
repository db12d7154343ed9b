import type { CallEvent, RejectedEvent } from '../pipeline/observer.js';
import { faultLine } from '../policies/fault/fault.js';
import type { Log, LogLine } from '../telemetry/log.js';
import { ORDER, policyNamed } from './order.js';

const rejected = ({ operation, error }: RejectedEvent): LogLine => ({
  subject: `${operation} rejected`,
  text: () => `${operation} was refused. ${error.message}`,
});

const LINES = Object.assign(
  { rejected, fault: faultLine },
  ...ORDER.map((name) => policyNamed(name).lines),
) as Partial<Record<string, (event: CallEvent) => LogLine | undefined>>;

/** Writes the line that the event's policy has for it, if any. */
export function logEvent(log: Log, event: CallEvent): void {
  const line = LINES[event.type]?.(event);
  if (line) log.warn(line.subject, line.text);
}
