/* The mixture filter of Abbara and Zevallos (2023), equations 12-21, for one series in float64.
 *
 * x holds atanh(phi), log(sigma), alpha, atanh(rho), mu_2..mu_m and log(s_1)..log(s_m).
 */
#include <math.h>

#define MAX_COMPONENTS 8
#define TWO_PI 6.283185307179586

double mixture_loglik(const double *x, const double *log_squares, const double *signs, int days, int m)
{
    const double phi = tanh(x[0]), sigma = exp(x[1]), alpha = x[2], rho = tanh(x[3]);
    double mu[MAX_COMPONENTS], variance[MAX_COMPONENTS], a[MAX_COMPONENTS], b[MAX_COMPONENTS];
    for (int j = 0; j < m; j++) {
        mu[j] = j ? x[3 + j] : 0;
        variance[j] = exp(2 * x[3 + m + j]);
        a[j] = rho * sigma * exp(variance[j] / 8 + mu[j] / 2);
        b[j] = a[j] * a[j] * variance[j] / 4 + sigma * sigma * (1 - rho * rho);
    }

    double h = 0, p = 0, loglik = 0;
    for (int t = 0; t < days; t++) {
        double mass = 0, h_change = 0, p_change = 0;
        for (int j = 0; j < m; j++) {
            const double spread = p + variance[j], error = log_squares[t] - alpha - h - mu[j];
            const double gain = p / spread;
            const double density = exp(-error * error / (2 * spread)) / sqrt(TWO_PI * spread);
            mass += density;
            h_change += density * (phi * gain * error + signs[t] * a[j]);
            p_change += density * (b[j] - phi * phi * gain * p);
        }
        h = phi * h + h_change / mass;
        p = phi * phi * p + p_change / mass;
        loglik += log(mass / m);
    }
    return loglik;
}
