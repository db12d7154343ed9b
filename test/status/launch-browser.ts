import { chromium } from 'playwright-core';
import { binaryPath } from '../support/binaries.js';

export const launchBrowser = () =>
  chromium.launch({
    executablePath: binaryPath('chromium'),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  });
