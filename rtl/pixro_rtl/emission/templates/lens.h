/* One unit's lens and shutter, for pixro_load_lens and the core whose digest is {{ digest }}. */
#include <stdint.h>

static const uint32_t pixro_lens_{{ unit }}[] = {
{% for line in lines %}
    {{ line }},
{% endfor %}
};
