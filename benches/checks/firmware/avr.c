/* A whole firmware. It predicts each row of rows.h, and sends the outputs' bytes to the serial port in hexadecimal. */

#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>

#include "net.h"

static const float rows[][NET_INPUTS] PROGMEM = {
#include "rows.h"
};

static void send(char letter) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = letter;
}

int main(void) {
    static float row[NET_INPUTS], outputs[NET_OUTPUTS];
    UCSR0B = _BV(TXEN0);
    for (size_t index = 0; index < sizeof rows / sizeof row; index++) {
        memcpy_P(row, rows[index], sizeof row);
        net_predict(row, outputs);
        send('=');
        for (size_t digit = 0; digit < 2 * sizeof outputs; digit++) {
            send("0123456789abcdef"[((uint8_t *)outputs)[digit / 2] >> (digit % 2 ? 0 : 4) & 15]);
        }
        send('\n');
    }
    /* The simulator ends here. */
    cli();
    sleep_mode();
}
