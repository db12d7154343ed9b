import { Injectable } from '@nestjs/common';
import { aspectDecorator, currentAttempt, type Aspect, type JoinPoint } from 'nestjs-timebox';

/** Notes each call that it runs around, as `label Class.method`, with the number of any attempt after the first. */
@Injectable()
export class TraceAspect implements Aspect<string> {
  readonly lines: string[] = [];

  around({ operation, proceed }: JoinPoint, label: string) {
    this.lines.push(`${label} ${operation}${currentAttempt() > 1 ? ` ${currentAttempt()}` : ''}`);
    return proceed();
  }
}

export const Traced = aspectDecorator(TraceAspect);
export const TracedAttempts = aspectDecorator(TraceAspect, { per: 'attempt' });
