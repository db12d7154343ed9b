import { Controller, Get } from '@nestjs/common';
import { AuditLog } from './audit-log.js';

@Controller('audit')
export class AuditController {
  constructor(private readonly log: AuditLog) {}

  @Get()
  list(): object[] {
    return this.log.entries;
  }
}
