export { Exporter } from './exporter.js';
