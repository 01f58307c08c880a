#include "control/config/yaml_events.h"

bool th_yaml_open(struct th_yaml_events *events, const char *text, size_t len)
{
    memset(&events->event, 0, sizeof(events->event));
    if (!yaml_parser_initialize(&events->parser))
        return false;
    yaml_parser_set_input_string(&events->parser, (const unsigned char *)text, len);
    /*
     * libyaml looks only at the byte-order mark. Without one, zero bytes show UTF-16 (YAML 1.2
     * 5.2).
     */
    if (len >= 2 && !text[0] != !text[1])
        yaml_parser_set_encoding(&events->parser,
                                 text[0] ? YAML_UTF16LE_ENCODING : YAML_UTF16BE_ENCODING);
    return true;
}

static void drop_event(yaml_event_t *event)
{
    if (event->type == YAML_SCALAR_EVENT)
        explicit_bzero(event->data.scalar.value, event->data.scalar.length);
    yaml_event_delete(event);
}

bool th_yaml_next(struct th_yaml_events *events)
{
    drop_event(&events->event);
    return yaml_parser_parse(&events->parser, &events->event) &&
           events->event.type != YAML_NO_EVENT;
}

void th_yaml_close(struct th_yaml_events *events)
{
    yaml_parser_t *parser = &events->parser;
    drop_event(&events->event);
    explicit_bzero(parser->buffer.start, (size_t)(parser->buffer.end - parser->buffer.start));
    explicit_bzero(parser->raw_buffer.start,
                   (size_t)(parser->raw_buffer.end - parser->raw_buffer.start));
    yaml_parser_delete(parser);
}
