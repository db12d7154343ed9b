import { Injectable } from '@nestjs/common';
import { aspectDecorator, type Aspect, type JoinPoint } from 'nestjs-timebox';
import { AuditLog } from './audit-log.js';

/** Notes each call that has succeeded. */
@Injectable()
export class AuditAspect implements Aspect<{ action: string }> {
  constructor(private readonly log: AuditLog) {}

  async around(call: JoinPoint, { action }: { action: string }): Promise<unknown> {
    const result = await call.proceed();
    this.log.write({ action, args: call.args, result });
    return result;
  }
}

export const Audited = aspectDecorator(AuditAspect);
