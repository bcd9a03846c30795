SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET transaction_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE FUNCTION public.release_payloads() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
DECLARE
    delivery_ids text[];
    payload_ids text[];
BEGIN
    SELECT array_agg(id), array_agg(payload_id) INTO delivery_ids, payload_ids
    FROM (SELECT id, payload_id FROM before WHERE payload_id IS NOT NULL
          EXCEPT SELECT id, payload_id FROM after) AS released;
    IF delivery_ids IS NULL THEN
        RETURN NULL;
    END IF;
    UPDATE attempts SET response_excerpt = NULL
    WHERE delivery_id = ANY (delivery_ids) AND response_excerpt IS NOT NULL;
    -- Locked first and in order, so that two last holders finishing at once count each other.
    PERFORM FROM payloads WHERE id = ANY (payload_ids) ORDER BY id FOR UPDATE;
    MERGE INTO payloads
    USING (SELECT id, count(*) AS holders FROM unnest(payload_ids) AS id GROUP BY id) AS released
    ON payloads.id = released.id AND payloads.id = ANY (payload_ids)
    WHEN MATCHED AND payloads.holders <= released.holders THEN DELETE
    WHEN MATCHED THEN UPDATE SET holders = payloads.holders - released.holders;
    RETURN NULL;
END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.api_keys (
    id text NOT NULL COLLATE pg_catalog."C",
    organization_id text COLLATE pg_catalog."C",
    name text NOT NULL,
    scopes text[] NOT NULL,
    token_hash bytea NOT NULL,
    created_at timestamp with time zone NOT NULL,
    CONSTRAINT api_keys_global_only_publishes CHECK (((organization_id IS NOT NULL) OR (scopes = '{publish}'::text[])))
);
CREATE TABLE public.attempts (
    delivery_id text NOT NULL COLLATE pg_catalog."C",
    run integer NOT NULL,
    number integer NOT NULL,
    organization_id text NOT NULL COLLATE pg_catalog."C",
    endpoint_id text NOT NULL COLLATE pg_catalog."C",
    started_at timestamp with time zone NOT NULL,
    duration_ms integer NOT NULL,
    status_code integer,
    error_type text,
    error text,
    response_excerpt bytea
);
CREATE TABLE public.backlog (
    delivery_id text NOT NULL COLLATE pg_catalog."C",
    endpoint_id text NOT NULL COLLATE pg_catalog."C",
    due_at timestamp with time zone NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='2000', vacuum_truncate='false');
CREATE TABLE public.console_sessions (
    token_hash bytea NOT NULL,
    api_key_id text COLLATE pg_catalog."C",
    expires_at timestamp with time zone NOT NULL
);
CREATE TABLE public.deliveries (
    id text NOT NULL COLLATE pg_catalog."C",
    organization_id text NOT NULL COLLATE pg_catalog."C",
    event_id text NOT NULL COLLATE pg_catalog."C",
    event_type text NOT NULL,
    endpoint_id text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone NOT NULL,
    payload_id text COLLATE pg_catalog."C",
    next_attempt_at timestamp with time zone,
    status text DEFAULT 'pending'::text NOT NULL COLLATE pg_catalog."C",
    failure_reason text,
    run integer DEFAULT 1 NOT NULL,
    attempt_count integer DEFAULT 0 NOT NULL,
    last_attempt_at timestamp with time zone,
    last_status_code integer,
    last_error_type text,
    last_error text,
    payload_expires_at timestamp with time zone,
    payload_scrubbed_at timestamp with time zone,
    payload_retention_reason text,
    finished_at timestamp with time zone,
    queued boolean DEFAULT true NOT NULL,
    has_workflow boolean DEFAULT false NOT NULL,
    lease_token bigint,
    CONSTRAINT deliveries_status_known CHECK ((status = ANY (ARRAY['pending'::text, 'delivering'::text, 'succeeded'::text, 'failed'::text])))
)
WITH (autovacuum_vacuum_scale_factor='0.05');
CREATE TABLE public.endpoint_keys (
    id text NOT NULL COLLATE pg_catalog."C",
    endpoint_id text NOT NULL COLLATE pg_catalog."C",
    key_id text NOT NULL,
    jwk json NOT NULL,
    active boolean NOT NULL,
    created_at timestamp with time zone NOT NULL
);
CREATE TABLE public.endpoints (
    id text NOT NULL COLLATE pg_catalog."C",
    organization_id text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone NOT NULL,
    name text,
    credentials bytea NOT NULL,
    subscribed_event_types text[] NOT NULL,
    retry_policy json NOT NULL,
    timeout_seconds integer NOT NULL,
    max_redirects integer NOT NULL,
    max_concurrency integer NOT NULL,
    rate_limit_per_minute integer,
    signature_scheme text NOT NULL,
    encryption text NOT NULL,
    undelivered_payload_retention_hours integer NOT NULL,
    delivered_payload_retention_hours integer NOT NULL,
    auto_disable_after_hours integer,
    disable_on_410 boolean NOT NULL,
    disabled_reason text,
    failing_since timestamp with time zone,
    draining boolean NOT NULL,
    next_send_at timestamp with time zone DEFAULT now() NOT NULL
)
WITH (fillfactor='70');
CREATE TABLE public.events (
    id text NOT NULL COLLATE pg_catalog."C",
    organization_id text NOT NULL COLLATE pg_catalog."C",
    type text NOT NULL COLLATE pg_catalog."C",
    created_at timestamp with time zone NOT NULL,
    idempotency_key text COLLATE pg_catalog."C",
    content_hash bytea
);
CREATE TABLE public.installation (
    singleton boolean DEFAULT true NOT NULL,
    hash_key bytea NOT NULL,
    CONSTRAINT installation_one_row CHECK (singleton)
);
CREATE TABLE public.members (
    id text NOT NULL COLLATE pg_catalog."C",
    organization_id text NOT NULL COLLATE pg_catalog."C",
    email text NOT NULL,
    role text NOT NULL,
    created_at timestamp with time zone NOT NULL,
    mail_not_before timestamp with time zone,
    CONSTRAINT members_role_known CHECK ((role = ANY (ARRAY['owner'::text, 'admin'::text, 'member'::text])))
);
CREATE TABLE public.notifications (
    id text NOT NULL COLLATE pg_catalog."C",
    organization_id text NOT NULL COLLATE pg_catalog."C",
    member_id text COLLATE pg_catalog."C",
    kind text NOT NULL,
    details json NOT NULL,
    created_at timestamp with time zone NOT NULL,
    read_at timestamp with time zone,
    mail_pending boolean NOT NULL
);
CREATE TABLE public.organizations (
    id text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL,
    is_default boolean DEFAULT false NOT NULL,
    created_at timestamp with time zone NOT NULL,
    deleted_at timestamp with time zone
);
CREATE TABLE public.outbox (
    id bigint NOT NULL,
    can_wait boolean NOT NULL,
    signal json NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='2000');
ALTER TABLE public.outbox ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.outbox_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.payloads (
    id text NOT NULL COLLATE pg_catalog."C",
    holders integer NOT NULL,
    body bytea NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.02');
ALTER TABLE ONLY public.payloads ALTER COLUMN body SET STORAGE EXTERNAL;
CREATE TABLE public.recoveries (
    id text NOT NULL COLLATE pg_catalog."C",
    endpoint_id text NOT NULL COLLATE pg_catalog."C",
    after_id text NOT NULL COLLATE pg_catalog."C",
    before_id text NOT NULL COLLATE pg_catalog."C"
);
CREATE TABLE public.schema_migrations (
    version integer NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE TABLE public.slots (
    delivery_id text NOT NULL COLLATE pg_catalog."C",
    endpoint_id text NOT NULL COLLATE pg_catalog."C",
    reserved_by bigint,
    expires_at timestamp with time zone NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='2000', vacuum_truncate='false');
CREATE TABLE public.summaries (
    organization_id text NOT NULL COLLATE pg_catalog."C",
    made_at timestamp with time zone NOT NULL
);
INSERT INTO public.api_keys VALUES ('whk_01a295c5a8093d3e95ce283b2034fe71', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'backend', '{manage}', '\xb5e3e946b7506188824e0db8a239c437b7b4e59087d8ca6b38ee4a0db95b9f8d', '2026-12-20 23:24:48.521+00');
INSERT INTO public.attempts VALUES ('whd_01a295c5a86a17fd4e279f769d523a19', 1, 1, 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'whe_01a295c5a81f2bfb7255ce95095f3fab', '2026-12-20 23:24:48.718+00', 11, 503, 'http', 'The endpoint answered 503.', '\x013340e6e3e9332c402594a92b0b7e21651c4a1d5e8c5e3b9d43b5adc94355a01f93e2cc2847f35c51ce');
INSERT INTO public.attempts VALUES ('whd_01a295c5a87e2e017561f5e523c13b46', 1, 1, 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'whe_01a295c5a81f2bfb7255ce95095f3fab', '2026-12-20 23:24:48.719+00', 10, 503, 'http', 'The endpoint answered 503.', '\x013340e6e3b32c644399c3b8a5915aa4e5657e0833088cfee99f6ed0a5028c8675f769409f425312167f');
INSERT INTO public.attempts VALUES ('whd_01a295c5a8846ac76b7c3a02938ebd27', 1, 1, 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'whe_01a295c5a83075f41d2ed507b06b2f17', '2026-12-20 23:24:48.72+00', 10, 503, 'http', 'The endpoint answered 503.', '\x013340e6e355b9f2ead20047a0799210e511125a68cd3c0087ca679ba1d98c2c4defd17442c8cbd788a7');
INSERT INTO public.console_sessions VALUES ('\x5a90bc0f123e352a56923a0f436cc7585fdabae921902e2e8b1ca9620cee527d', NULL, '2026-12-21 11:24:48.199+00');
INSERT INTO public.deliveries VALUES ('whd_01a295c5a88a0f8eff9c29cd448f2298', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'evt_01a295c5a88a0f8eff9c29cd448f2297', 'off', 'whe_01a295c5a8640e8ce4da795f39e198c1', '2026-12-20 23:24:48.65+00', 'evt_01a295c5a88a0f8eff9c29cd448f2297', NULL, 'failed', 'webhook_disabled', 1, 0, NULL, NULL, 'webhook_disabled', 'The endpoint is disabled.', '2026-12-23 23:24:48.65+00', NULL, NULL, '2026-12-20 23:24:48.65+00', false, false, NULL);
INSERT INTO public.deliveries VALUES ('whd_01a295c5a86a17fd4e279f769d523a19', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'evt_01a295c5a86a17fd4e279f769d523a18', 'invoice.paid', 'whe_01a295c5a81f2bfb7255ce95095f3fab', '2026-12-20 23:24:48.618+00', 'evt_01a295c5a86a17fd4e279f769d523a18', '2026-12-21 01:24:48.729+00', 'pending', NULL, 1, 1, '2026-12-20 23:24:48.718+00', 503, 'http', 'The endpoint answered 503.', NULL, NULL, NULL, NULL, false, true, NULL);
INSERT INTO public.deliveries VALUES ('whd_01a295c5a87e2e017561f5e523c13b46', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'evt_01a295c5a87e2e017561f5e523c13b45', 'invoice.paid', 'whe_01a295c5a81f2bfb7255ce95095f3fab', '2026-12-20 23:24:48.638+00', 'evt_01a295c5a87e2e017561f5e523c13b45', '2026-12-21 01:24:48.729+00', 'pending', NULL, 1, 1, '2026-12-20 23:24:48.719+00', 503, 'http', 'The endpoint answered 503.', NULL, NULL, NULL, NULL, false, true, NULL);
INSERT INTO public.deliveries VALUES ('whd_01a295c5a8846ac76b7c3a02938ebd27', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'evt_01a295c5a8846ac76b7c3a02938ebd26', 'patient.seen', 'whe_01a295c5a83075f41d2ed507b06b2f17', '2026-12-20 23:24:48.644+00', 'whd_01a295c5a8846ac76b7c3a02938ebd27', NULL, 'failed', 'exhausted', 1, 1, '2026-12-20 23:24:48.72+00', 503, 'http', 'The endpoint answered 503.', '2026-12-23 23:24:48.729+00', NULL, NULL, '2026-12-20 23:24:48.729+00', false, false, NULL);
INSERT INTO public.endpoint_keys VALUES ('whk_01a295c5a85a7e8b1374424d3eb94991', 'whe_01a295c5a83075f41d2ed507b06b2f17', 'first', '{"kty":"RSA","n":"t5ZhYe1lbqCntjKVOkMHULOY7-ehyjYGy3ELjL5_9EubdkruhzsdFB_-VG4LCxSBmtdDxziDNEmDYzz9SQcs3XaDXED7dGT15sulI5MClKSWWxGYoqYuVWKw0T5ag-eEbwVRFpnNFbK3_oyLbKP2Wnre0oes3fJ1mPW56DGPkcHGmZ3qr32MFP_xi0iZmF2XcrFyxsJLThfB1rgPg1t19C2mf8jeTyEg2gODI7NohOWwS9nAgQyLXiETrJ_HfcCXnAQDsLOpEtNfb9Tux1bquq0uxc98tr6QgaRsOc5K_JUSz1MYQrTDL3sa9WfU6BpgIwfHnCnZQ8ouGGQK_WViAQ","e":"AQAB"}', true, '2026-12-20 23:24:48.602+00');
INSERT INTO public.endpoints VALUES ('whe_01a295c5a8640e8ce4da795f39e198c1', 'org_01a295c5a7f17285d92f1ed7d66a49a3', '2026-12-20 23:24:48.612+00', NULL, '\x013340e6e34f4f26d0bc2831d264c18f235508bffa297ec35da39a8039dab87090cbb73cc92ddc5d2651fcaba13c8359170435b65f50d9edf7908ab9d83407851622761453edef404bfdd7bbbd8e9a1acd3e32282de375f19727afcef9da688bdc5606460d10f7b68a9d40b7cded4458cad0f6621734972410146df1562ddf0aee98e78161d8e36733f419b55f58cfadf57c0a0ebaae1130d28c3c7d4575', '{off}', '"standard"', 15, 0, 20, NULL, 'standard', 'none', 72, 0, 120, true, 'manual', NULL, true, '2026-12-20 23:24:48.612832+00');
INSERT INTO public.endpoints VALUES ('whe_01a295c5a81f2bfb7255ce95095f3fab', 'org_01a295c5a7f17285d92f1ed7d66a49a3', '2026-12-20 23:24:48.543+00', NULL, '\x013340e6e3458ec2aaa9696892f5336bcff7461395fa6a22feb79bf2b1f02beb073865f11fd42e8c7c07646f34d7c3af172146bae6a0caffd0669f7e223ce1e58e142e341aedc2cc183ef389175067234ab30fa3a1531447233596dcf1ba0d59594287e9e59f6a4938db99acf45099b28d4e1692e1e941c8f436537c48eb5fdd947ea9da6a2b89e4522462e93e3451771819fd239d9d15e0316e44609192534d4a5318978ee76a720d4124229364652ed8f033bf7596684b2d9b1f4291dbde87f60cb0c441ffec0ff73c92c93a1df605077e444004acbe2d60dc15eed4eed97f93f7507f9970909886487fb27f199f6109a705252396781e84e9ae536237e5c8d1f8589c289639497dc01df84e05f9e99843919cc2e77f689135de', '{invoice.*}', '{"delays_seconds":[7200.0],"jitter":0}', 15, 0, 20, NULL, 'hmac_hex', 'none', 72, 0, 120, true, NULL, '2026-12-20 23:24:48.729+00', false, '2026-12-20 23:24:48.54443+00');
INSERT INTO public.endpoints VALUES ('whe_01a295c5a83075f41d2ed507b06b2f17', 'org_01a295c5a7f17285d92f1ed7d66a49a3', '2026-12-20 23:24:48.56+00', NULL, '\x013340e6e3e56ec0ad1ee1ad09487e21baee66a0abba071271f510dd3ac55b9d57bd2c534ad84b72181c62665d9c637804b71fe072c7b1ced15b355f522043981077b9538424f15b8958470905412acd7f9bbd0b7c8e5f9afbe8e44030e1cb1b7c6190701bfcddd26a71a64f3fbfa27edb330b7771f12eb91c9f9ada520f5e96205704f483b7c98541d8e74c50838007b700df0eccc94c7b1fc6c1914fd78780e66f38', '{patient.seen}', '{"delays_seconds":[],"jitter":0}', 15, 0, 20, NULL, 'ed25519', 'jwe', 72, 0, 120, true, NULL, '2026-12-20 23:24:48.729+00', false, '2026-12-20 23:24:48.561761+00');
INSERT INTO public.events VALUES ('evt_01a295c5a86a17fd4e279f769d523a18', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'invoice.paid', '2026-12-20 23:24:48.618+00', NULL, NULL);
INSERT INTO public.events VALUES ('evt_01a295c5a87e2e017561f5e523c13b45', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'invoice.paid', '2026-12-20 23:24:48.638+00', NULL, NULL);
INSERT INTO public.events VALUES ('evt_01a295c5a8846ac76b7c3a02938ebd26', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'patient.seen', '2026-12-20 23:24:48.644+00', NULL, NULL);
INSERT INTO public.events VALUES ('evt_01a295c5a88a0f8eff9c29cd448f2297', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'off', '2026-12-20 23:24:48.65+00', 'order-42', '\x2cb530b301c7ebd020caf02b11e020f175ef82393aed2d41f683f418ebc41420');
INSERT INTO public.installation VALUES (true, '\x013340e6e3e5c21f310372e7cab9230ab6f866da6cdcda1cb75c2c59ce9502318660d15edb5ef5fd25c79cdced1c4970d1d040193caee5c7a9eacbffca5acbf79f');
INSERT INTO public.members VALUES ('mem_01a295c5a816422c538c17fe34600c6a', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'ops@example.com', 'owner', '2026-12-20 23:24:48.534+00', NULL);
INSERT INTO public.notifications VALUES ('ntf_01a295c5a8da68aa6682db2bdfc4bfd4', 'org_01a295c5a7f17285d92f1ed7d66a49a3', 'mem_01a295c5a816422c538c17fe34600c6a', 'delivery_failed', '{"delivery_id":"whd_01a295c5a8846ac76b7c3a02938ebd27","event_id":"evt_01a295c5a8846ac76b7c3a02938ebd26","event_type":"patient.seen","endpoint_id":"whe_01a295c5a83075f41d2ed507b06b2f17","failure_reason":"exhausted","run":1,"attempt_count":1,"last_status_code":503,"last_error_type":"http"}', '2026-12-20 23:24:48.73+00', NULL, true);
INSERT INTO public.organizations VALUES ('org_01a295c5a5dff664351de26c5b8e5937', 'default', true, '2026-12-20 23:24:47.967+00', NULL);
INSERT INTO public.organizations VALUES ('org_01a295c5a7f17285d92f1ed7d66a49a3', 'Acme Café', false, '2026-12-20 23:24:48.497+00', NULL);
INSERT INTO public.payloads VALUES ('evt_01a295c5a86a17fd4e279f769d523a18', 1, '\x013340e6e31f75d28fd13f38745bbbe727154c05c0cae6076f8734d64edbd692dc8970332c516034eff6c218d89768fa03dae53d7d2086c2b930661cd0dfa109c56f687e0e6048df5299b337175810d61ad69aae5ef5fc64c90c8872704cb20cc9b6561b946098af2de353e62e4cdc68791f1222e8f6a3cb4a0fa942eb696ffadddc2ad6eea844a591da17185045a642196bf3a2d5874a4e884d51ca83d8f1cbc4306f7591');
INSERT INTO public.payloads VALUES ('evt_01a295c5a87e2e017561f5e523c13b45', 1, '\x013340e6e3c48d6c9c53fc330c882468dfcd8000bf6ee524b184647c0964816ba509c3444c4b08d696120d02c21e7a12a61b9612e239073438e108630227a0194229e07b9cf7fdd8de6c668a8d336db2341afd9fe3602b86902d203ae4d0700b4c36bd7488abdbf727c2587122d11f6d04fd92c3ea88f123bf283ffbc27382d08261e715e812575d91d9df122e16b3389cd0bd75147a3e100f8a7702201d804d7f51faa686');
INSERT INTO public.payloads VALUES ('whd_01a295c5a8846ac76b7c3a02938ebd27', 1, '\x013340e6e370ce502e3a1f318fd6c00bd5426784fc3c2ef73dea00a601dc4e7bb3699e5e4f1fe0c3943bafd28e33829d1b15c54d361e64ede307ef2a1599d4edd933713cad74f47ca2850172a6e30427067f56dc2e30ca0a5b49efb04ade71f084632cf68e486f25e128a9bcac46cfaf376861dfda216c7e652e087211872cfa0c2d0183c7ea1338b385d5ce17e4a4ecdc47ba6a6ad2cc08284e4daf3b0941c4cbb1480370c983e0cffb0735ac7997d48559a5f0396820ad54afd833acbbda755e8f16c06825bafed4fef8b13222be575fce1fab2626bd452ccd31abecded106cea522604c6a985904d5470ca7ea9414132f7d9c4887edcbd072255bf9cb8db844334dd792b9acb6121b8061663caaf13bd1bb75d1a3fa2b57e896ffb9963a89deb5730dbf90059cd3db970e63cf00b138b7c8583b008d76f1ed726255a543934af3115adc28efdd459ac34eb818e484006a5ffa87a03bbfc58e59e2a25b13538c01f76cfb67cefc8d9c15178f2f0f3dcd3592db04e1f0259d0a4f8ace8583ac25aea98a1c6b071aaa142606836cd8c0f864318721f3f1e7480807e478cbce06d86e61a9caaa048e94b3bd3f3edcbeed237c6d2a7fa8a48fe440ef28893376b0b61fa8581897fac773b35eff2b7231a15508df84889cd9b65ec4f8f91ad6e107717d917de79df079e6d8ed6e8b5dd9b49d811d120437abeb6cdb3f1068055e1eb895f70edb9fd92f044198d7cbc2de0cc7f4be1c9127582c907a818ca9b77336b4ae713e8a5d15a0d8ffafbd078fca520e46272a852c4154891285b77b8fc87f6414819d5c09ccfb3c9d18fc5340563242f45dfc542e886dcc27f0a1438e6fc1051f92f4be92880b4feaa1000f70788695763dfeda9b370ddb7f7b7610f5b222bde71f722d25e6d7b706acfc8774');
INSERT INTO public.payloads VALUES ('evt_01a295c5a88a0f8eff9c29cd448f2297', 1, '\x013340e6e31a3b2c8911ca268ff77acc1ab3a0e54f90226f9de42b3221631a84aeab0cfe170d2d5eb0d12e45a1bbf1a9956fc358140da124b39087dcb9d5d8093f2411a4a7510fcfa3ca05448f1b1fe679a978626912d78b2224116d3845af41112e12a687ea28d58dbd7b69d22c33789fcf2c15f7c139274b1684338fd52993213de10f73c40b3b3ac43e3a4c64f42e4139');
INSERT INTO public.schema_migrations VALUES (1, '2026-12-20 23:24:47.967943+00');
SELECT pg_catalog.setval('public.outbox_id_seq', 1, false);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_token_unique UNIQUE (token_hash);
ALTER TABLE ONLY public.attempts
    ADD CONSTRAINT attempts_pkey PRIMARY KEY (delivery_id, run, number);
ALTER TABLE ONLY public.backlog
    ADD CONSTRAINT backlog_pkey PRIMARY KEY (delivery_id);
ALTER TABLE ONLY public.console_sessions
    ADD CONSTRAINT console_sessions_pkey PRIMARY KEY (token_hash);
ALTER TABLE ONLY public.deliveries
    ADD CONSTRAINT deliveries_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.endpoint_keys
    ADD CONSTRAINT endpoint_keys_key_id_unique UNIQUE (endpoint_id, key_id);
ALTER TABLE ONLY public.endpoint_keys
    ADD CONSTRAINT endpoint_keys_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.endpoints
    ADD CONSTRAINT endpoints_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.installation
    ADD CONSTRAINT installation_pkey PRIMARY KEY (singleton);
ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.notifications
    ADD CONSTRAINT notifications_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.organizations
    ADD CONSTRAINT organizations_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (can_wait, id);
ALTER TABLE ONLY public.payloads
    ADD CONSTRAINT payloads_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.recoveries
    ADD CONSTRAINT recoveries_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.schema_migrations
    ADD CONSTRAINT schema_migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY public.slots
    ADD CONSTRAINT slots_pkey PRIMARY KEY (delivery_id);
ALTER TABLE ONLY public.summaries
    ADD CONSTRAINT summaries_pkey PRIMARY KEY (organization_id);
CREATE INDEX api_keys_by_organization ON public.api_keys USING btree (organization_id, id);
CREATE INDEX attempts_by_time ON public.attempts USING btree (organization_id, started_at);
CREATE INDEX backlog_by_endpoint ON public.backlog USING btree (endpoint_id, due_at);
CREATE INDEX deliveries_asleep ON public.deliveries USING btree (next_attempt_at) WHERE ((status = 'pending'::text) AND (NOT queued));
CREATE INDEX deliveries_by_endpoint ON public.deliveries USING btree (endpoint_id, status, id);
CREATE INDEX deliveries_by_event ON public.deliveries USING btree (event_id);
CREATE INDEX deliveries_by_organization ON public.deliveries USING btree (status, organization_id, id);
CREATE INDEX deliveries_payload_expiry ON public.deliveries USING btree (payload_expires_at) WHERE ((payload_expires_at IS NOT NULL) AND (payload_id IS NOT NULL));
CREATE INDEX deliveries_reset ON public.deliveries USING btree (finished_at) WHERE ((status = 'pending'::text) AND (finished_at IS NOT NULL));
CREATE UNIQUE INDEX endpoint_keys_one_active ON public.endpoint_keys USING btree (endpoint_id) WHERE active;
CREATE INDEX endpoints_by_organization ON public.endpoints USING btree (organization_id, id);
CREATE INDEX endpoints_draining ON public.endpoints USING btree (id) WHERE draining;
CREATE INDEX events_by_organization ON public.events USING btree (organization_id, id);
CREATE INDEX events_by_type ON public.events USING btree (organization_id, type, id);
CREATE UNIQUE INDEX events_idempotency_key_unique ON public.events USING btree (organization_id, idempotency_key) WHERE (idempotency_key IS NOT NULL);
CREATE UNIQUE INDEX members_email_unique ON public.members USING btree (organization_id, lower(email));
CREATE INDEX notifications_by_kind ON public.notifications USING btree (organization_id, kind, id);
CREATE INDEX notifications_by_member ON public.notifications USING btree (member_id, id);
CREATE INDEX notifications_by_organization ON public.notifications USING btree (organization_id, id);
CREATE INDEX notifications_to_mail ON public.notifications USING btree (member_id) WHERE mail_pending;
CREATE INDEX notifications_unread ON public.notifications USING btree (organization_id, id) WHERE (read_at IS NULL);
CREATE INDEX organizations_deleted ON public.organizations USING btree (deleted_at) WHERE (deleted_at IS NOT NULL);
CREATE INDEX slots_by_endpoint ON public.slots USING btree (endpoint_id);
CREATE INDEX slots_by_expiry ON public.slots USING btree (expires_at);
CREATE TRIGGER deliveries_release_payloads AFTER UPDATE ON public.deliveries REFERENCING OLD TABLE AS before NEW TABLE AS after FOR EACH STATEMENT EXECUTE FUNCTION public.release_payloads();
ALTER TABLE ONLY public.api_keys
    ADD CONSTRAINT api_keys_organization_id_fkey FOREIGN KEY (organization_id) REFERENCES public.organizations(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.console_sessions
    ADD CONSTRAINT console_sessions_api_key_id_fkey FOREIGN KEY (api_key_id) REFERENCES public.api_keys(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.endpoint_keys
    ADD CONSTRAINT endpoint_keys_endpoint_id_fkey FOREIGN KEY (endpoint_id) REFERENCES public.endpoints(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.endpoints
    ADD CONSTRAINT endpoints_organization_id_fkey FOREIGN KEY (organization_id) REFERENCES public.organizations(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.members
    ADD CONSTRAINT members_organization_id_fkey FOREIGN KEY (organization_id) REFERENCES public.organizations(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.recoveries
    ADD CONSTRAINT recoveries_endpoint_id_fkey FOREIGN KEY (endpoint_id) REFERENCES public.endpoints(id) ON DELETE CASCADE;
ALTER TABLE ONLY public.summaries
    ADD CONSTRAINT summaries_organization_id_fkey FOREIGN KEY (organization_id) REFERENCES public.organizations(id) ON DELETE CASCADE;
