import { Logger, type OnApplicationBootstrap, type OnModuleInit } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { bindAllHttp } from '../../http/src/index.js';
import type { Application, ClientReport } from '../../nest/src/index.js';
import { bootLine, notBound } from './boot-line.js';
import { problemOf, useBinding, type ClientBinding } from './client-binding.js';
import { findClients, type FoundClient } from './discovery.js';
import { parseSqlOptions, type BindSettings } from './options.js';

type State = Pick<ClientBinding, 'problem' | 'isPending' | 'onProblem'>;

/** Binds an application's clients at boot, says what it has bound, and undoes that when the application closes. */
export class ApplicationBindings implements OnModuleInit, OnApplicationBootstrap {
  /** By the client's core. They are as many as the providers and their fields at most. */
  private readonly found = new Map<object, { client: FoundClient; state: State }>();

  constructor(
    private readonly application: Application,
    private readonly modules: ModulesContainer,
    private readonly settings: BindSettings,
  ) {
    application.clients = (): ClientReport[] => this.reports();
  }

  onModuleInit(): void {
    if (!this.application.settings.enabled) return;
    const { http } = this.settings;
    if (http) this.application.onClose(bindAllHttp(http));
    this.bindNewClients();
  }

  onApplicationBootstrap(): void {
    if (!this.application.settings.enabled) return;
    // Services often make their clients in `onModuleInit`.
    this.bindNewClients();
    const reports = this.reports();
    const hasNoDatabase = [...this.found.values()].every(({ client }) => client.kind.isRemoteCall);
    const line = bootLine(reports, this.settings.sql !== false && hasNoDatabase);
    const logger = new Logger('Timebox');
    if (reports.some(({ problem }) => problem)) logger.warn(line);
    else logger.log(line);
    for (const { client, state } of this.found.values())
      state.onProblem = (): void => logger.warn(notBound(reportOf(client, state)));
  }

  private bindNewClients(): void {
    const { http, sql } = this.settings;
    const terms = { settings: sql || parseSqlOptions({}, 'sql'), isPermanent: false };
    for (const client of findClients(this.modules)) {
      if (this.found.has(client.core) || !(client.kind.isRemoteCall ? http : sql)) continue;
      let state: State;
      try {
        const { binding, end } = useBinding(client, terms);
        this.application.onClose(end);
        state = binding;
      } catch (error) {
        state = { problem: problemOf(error), isPending: false, onProblem: undefined };
      }
      this.found.set(client.core, { client, state });
    }
  }

  private reports(): ClientReport[] {
    if (!this.application.settings.enabled) return [];
    const clients = [...this.found.values()].map(({ client, state }) => reportOf(client, state));
    return this.settings.http ? [{ name: 'HTTP requests', state: 'bound' }, ...clients] : clients;
  }
}

function reportOf({ kind, place }: FoundClient, { problem, isPending }: State): ClientReport {
  if (problem) return { name: kind.name, place, state: 'not bound', problem };
  return { name: kind.name, place, state: isPending ? 'bound on first use' : 'bound' };
}
