const CONFIG_BRAND = Symbol.for('nestjs-timebox.config-error');

/** An option is wrong. The message names the place, the option and the value. */
export class TimeboxConfigError extends Error {
  override readonly name = 'TimeboxConfigError';
  readonly code = 'INVALID_CONFIG';

  static override [Symbol.hasInstance](value: unknown): boolean {
    return this === TimeboxConfigError
      ? typeof value === 'object' && value !== null && CONFIG_BRAND in value
      : Object.prototype.isPrototypeOf.call(this.prototype, value as object);
  }
}

Object.defineProperty(TimeboxConfigError.prototype, CONFIG_BRAND, { value: true });
