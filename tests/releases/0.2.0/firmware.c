/* A program over the C that release 0.2.0 exports from diagrams/firmware.yaml, in float32. It prints JSON. */
#include <math.h>
#include <stdio.h>

#include "bank.h"
#include "cell.h"
#include "smooth.h"
#include "soc_estimator.h"

int main(void)
{
    static cell_state cell;
    static soc_estimator_state estimator;
    static bank_state bank;
    static smooth_state smooth;
    uint8_t flash[SOC_ESTIMATOR_SAVED_BYTES] = {0};
    int restored[2] = {-1, -1};
    const float stored[2] = {0.4f, 0.9f};
    cell_outputs truth;
    soc_estimator_outputs estimate;
    bank_outputs estimates;
    smooth_outputs filtered;

    cell_init_at(&cell, 0.8f);
    soc_estimator_init(&estimator);
    soc_estimator_init_at(&estimator, 0.7f);
    restored[0] = soc_estimator_state_restore(&estimator, flash, sizeof flash);
    soc_estimator_init_stored(&estimator, 0.78f, 0.02f);
    bank_init_at(&bank, stored);
    smooth_init(&smooth);
    for (int step = 0; step < 1500; step++) {
        const float amperes = -1.0f + 2.0f * sinf(0.06f * (float)step * SOC_ESTIMATOR_STEP_SECONDS);
        const cell_inputs load = {.current = amperes, .temperature = 25.0f};
        cell_step(&cell, &load, &truth);
        const soc_estimator_inputs measured = {
            .current = amperes, .voltage = truth.voltage, .temperature = 25.0f, .asleep = 0.0f, .full = 0.0f};
        const bank_inputs for_bank = {.current = amperes, .voltage = truth.voltage};
        const smooth_inputs raw = {.raw = amperes};
        soc_estimator_step(&estimator, &measured, &estimate);
        bank_step(&bank, &for_bank, &estimates);
        smooth_step(&smooth, &raw, &filtered);
        if (step == 700) { /* a power cycle */
            soc_estimator_state_save(&estimator, flash);
            soc_estimator_init(&estimator);
            restored[1] = soc_estimator_state_restore(&estimator, flash, sizeof flash);
        }
    }
    printf("{\"cell\": [%.6f, %.6f], ", truth.soc, truth.voltage);
    printf("\"plant\": [%.6f, %.6f, %.6f], ", truth.ocv, truth.capacity, truth.resistance);
    printf("\"restored\": [%d, %d], \"status\": %.0f, ", restored[0], restored[1], estimate.status);
    printf("\"learned\": [%.6f, %.6f, %.6f], ", estimate.capacity, estimate.capacity_std, estimate.resistance);
    printf("\"bank\": [%.6f, %.6f, %.6f], ", estimates.soc[0], estimates.soc[1], estimates.soc_std[1]);
    printf("\"smooth\": [%.6f, %.6f], ", filtered.smooth, filtered.rest);
    printf("\"soc_estimator\": [%.6f, %.6f, %.6f, %.6f]}\n", estimate.soc, estimate.voltage, estimate.soc_std, estimate.offset);
    return 0;
}
